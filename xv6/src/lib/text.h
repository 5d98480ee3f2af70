// Strings, memory and formatting: the code that the kernel and the programs both link.
#pragma once
#include <stdarg.h>
#include "types.h"

uint strlen(const char *text);
int strcmp(const char *left, const char *right);
char *strcpy(char *to, const char *from);
char *strchr(const char *text, char wanted);
void *memset(void *memory, int byte, uint size);
void *memmove(void *to, const void *from, int size);

// Where formatted text goes. To carry more state, make this the first member of a larger struct.
struct text_sink {
  void (*put)(struct text_sink *sink, char c);
  char ten; // how to write the hexadecimal digit ten: 'a' or 'A'
};

void text_format(struct text_sink *sink, const char *format, va_list values);
