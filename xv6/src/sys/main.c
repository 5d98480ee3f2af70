// Brings the system up on the first processor.
#include "kernel.h"

noreturn void kernel_main(void) {
  space_map_kernel();
  cpu_start_first();
  console_start();
  disk_start();
  cpu_start_others();
  process_start_first();
  thread_idle();
}
