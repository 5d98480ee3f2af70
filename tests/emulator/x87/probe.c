// Runs x87 instructions on the x86-64 processor of this host, for record.js.
// Reads trials from stdin, and writes each back with the state that its instruction left.

#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

struct trial {
  uint8_t opcode, modrm;
  uint16_t flags;
  uint8_t image[108];
  uint8_t operand[16];
};

int main(void) {
  enum { STUB = 4, SIZE = 8 * 256 * STUB };
  uint8_t *stubs = mmap(0, SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  for (int n = 0; n < 8 * 256; n++)
    memcpy(stubs + n * STUB, (uint8_t[]){0xd8 + n / 256, n % 256, 0xc3}, 3);
  if (mprotect(stubs, SIZE, PROT_READ | PROT_EXEC) != 0)
    return 1;

  struct trial trial;
  while (fread(&trial, sizeof trial, 1, stdin) == 1) {
    uint64_t flags = trial.flags;
    uint8_t *stub = stubs + ((trial.opcode - 0xd8) * 256 + trial.modrm) * STUB;
    asm volatile("frstor (%1); push %0; popf; call *%2; pushf; pop %0; fnsave (%1)"
                 : "+r"(flags)
                 : "r"(trial.image), "r"(stub), "S"(trial.operand)
                 : "rax", "cc", "memory");
    trial.flags = flags;
    fwrite(&trial, sizeof trial, 1, stdout);
  }
  return 0;
}
