// What a program can call. A system call that fails returns -1.
#pragma once
#include "types.h"

struct stat;

// Processes
int fork(void);
int exec(char *path, char **argv);
int exit(void) __attribute__((noreturn));
int wait(void);
int kill(int pid);
int getpid(void);
int sleep(int ticks); // a tick is 10 ms
int uptime(void);

// Memory
char *sbrk(int bytes);
int mprotect(void *addr, int pages);
int munprotect(void *addr, int pages);

// Descriptors
int open(const char *path, int flags);
int pipe(int *fds);
int dup(int fd);
int read(int fd, void *buffer, int size);
int write(int fd, const void *buffer, int size);
int fstat(int fd, struct stat *status);
int close(int fd);

// Names
int mkdir(const char *path);
int mknod(const char *path, short major, short minor);
int link(const char *existing, const char *path);
int unlink(const char *path);
int chdir(const char *path);

// The library. printf() knows %d, %x, %p, %s, %c and %%.
void printf(int fd, const char *format, ...);
char *gets(char *line, int size);
int stat(const char *path, struct stat *status);
void *malloc(uint size);
void free(void *memory);
int atoi(const char *digits);
uint strlen(const char *text);
int strcmp(const char *left, const char *right);
char *strcpy(char *to, const char *from);
char *strchr(const char *text, char wanted);
void *memset(void *memory, int byte, uint size);
void *memmove(void *to, const void *from, int size);
