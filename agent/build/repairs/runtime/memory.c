// What clang calls to copy or clear a struct or an array, where gcc writes the instructions out.
// Each routine is weak, so a tree's own has the last word.

__attribute__((weak)) void *memcpy(void *to, const void *from, unsigned count) {
  void *next = to;
  __asm__ volatile("rep movsb" : "+D"(next), "+S"(from), "+c"(count) : : "memory");
  return to;
}

__attribute__((weak)) void *memset(void *to, int byte, unsigned count) {
  void *next = to;
  __asm__ volatile("rep stosb" : "+D"(next), "+c"(count) : "a"(byte) : "memory");
  return to;
}
