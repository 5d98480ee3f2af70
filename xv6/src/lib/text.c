// Strings, memory and formatting, for the kernel and the programs alike.
#include "text.h"

uint strlen(const char *text) {
  const char *end = text;
  while (*end)
    end++;
  return end - text;
}

int strcmp(const char *left, const char *right) {
  for (uint i = 0;; i++)
    if (left[i] != right[i] || !left[i])
      return (uchar)left[i] - (uchar)right[i];
}

char *strcpy(char *to, const char *from) {
  return memmove(to, from, strlen(from) + 1);
}

char *strchr(const char *text, char wanted) {
  while (*text && *text != wanted)
    text++;
  return *text ? (char *)text : 0;
}

void *memset(void *memory, int byte, uint size) {
  void *at = memory;
  uint words = size / 4, rest = size % 4, pattern = (uchar)byte * 0x01010101u;
  asm volatile("rep stosl" : "+D"(at), "+c"(words) : "a"(pattern) : "memory");
  asm volatile("rep stosb" : "+D"(at), "+c"(rest) : "a"(pattern) : "memory");
  return memory;
}

void *memmove(void *to, const void *from, int size) {
  if (size <= 0)
    return to;
  if ((uint)to - (uint)from < (uint)size) {
    // Going upwards would overwrite bytes that are still to be copied.
    while (size--)
      ((char *)to)[size] = ((const char *)from)[size];
    return to;
  }
  void *at = to;
  uint words = size / 4, rest = size % 4;
  asm volatile("rep movsl" : "+D"(at), "+S"(from), "+c"(words) : : "memory");
  asm volatile("rep movsb" : "+D"(at), "+S"(from), "+c"(rest) : : "memory");
  return to;
}

// The compiler may call this to copy a struct. It is weak, so that a program can have its own.
__attribute__((weak)) void *memcpy(void *to, const void *from, uint size) {
  return memmove(to, from, size);
}

static void put_text(struct text_sink *sink, const char *text) {
  while (*text)
    sink->put(sink, *text++);
}

static void put_number(struct text_sink *sink, uint number, uint base) {
  uint place = 1;
  while (number / place >= base)
    place *= base;
  for (; place; place /= base) {
    uint digit = number / place % base;
    sink->put(sink, digit < 10 ? '0' + digit : sink->ten + digit - 10);
  }
}

void text_format(struct text_sink *sink, const char *format, va_list values) {
  for (; *format; format++) {
    if (format[0] != '%' || !format[1]) {
      sink->put(sink, *format);
      continue;
    }
    switch (*++format) {
    case 'd': {
      int number = va_arg(values, int);
      if (number < 0)
        sink->put(sink, '-');
      put_number(sink, number < 0 ? -(uint)number : (uint)number, 10);
      break;
    }
    case 'x':
    case 'p':
      put_number(sink, va_arg(values, uint), 16);
      break;
    case 's':
      put_text(sink, va_arg(values, char *) ?: "(null)");
      break;
    case 'c':
      sink->put(sink, va_arg(values, int));
      break;
    default:
      sink->put(sink, '%');
      if (*format != '%')
        sink->put(sink, *format);
    }
  }
}
