// Where a program starts, and a function for each system call.
#include "syscall.h"
#include "traps.h"

  .text

// exec() leaves argc and argv on top of the stack. Returning from main() is the same as exit().
  .globl _start
  .type _start, @function
_start:
  call main
  call exit
  .size _start, . - _start

.macro system_call name, number
  .globl \name
  .type \name, @function
\name:
  mov $\number, %eax
  int $T_SYSCALL
  ret
  .size \name, . - \name
.endm

system_call fork, SYS_fork
system_call exit, SYS_exit
system_call wait, SYS_wait
system_call pipe, SYS_pipe
system_call read, SYS_read
system_call kill, SYS_kill
system_call exec, SYS_exec
system_call fstat, SYS_fstat
system_call chdir, SYS_chdir
system_call dup, SYS_dup
system_call getpid, SYS_getpid
system_call sbrk, SYS_sbrk
system_call sleep, SYS_sleep
system_call uptime, SYS_uptime
system_call open, SYS_open
system_call write, SYS_write
system_call mknod, SYS_mknod
system_call unlink, SYS_unlink
system_call link, SYS_link
system_call mkdir, SYS_mkdir
system_call close, SYS_close
system_call mprotect, SYS_mprotect
system_call munprotect, SYS_munprotect
