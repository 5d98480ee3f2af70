// The console, on the first serial port. Typed text is echoed, and can be edited until its line
// ends: Backspace erases a character and Ctrl-U the line. Ctrl-D ends the input, and Ctrl-P lists
// the processes.
#include "kernel.h"
#include "traps.h"

#define CONTROL(letter) ((letter) & 0x1f)

// The 16550's registers.
enum { UART_DATA = 0x3f8, UART_IER, UART_FCR, UART_LCR, UART_MCR, UART_LSR };
enum { IER_RECEIVED = 0x01, LCR_8N1 = 0x03, LCR_DIVISOR = 0x80, MCR_READY_WITH_IRQ = 0x0b };
enum { LSR_RECEIVED = 0x01, LSR_CAN_SEND = 0x20 };

enum { DELETE = 0x7f, LONGEST_BURST = 256, DEEPEST_BACKTRACE = 12 };

static struct spinlock console_lock;
static bool panicked;

// The three counters only ever matter modulo the size: taken <= finished <= typed.
static struct {
  char bytes[512];
  uint taken, finished, typed;
  struct event line_finished;
} input;

static void send(char c) {
  while (!(port_read(UART_LSR) & LSR_CAN_SEND))
    relax();
  port_write(UART_DATA, c);
}

static void send_formatted(struct text_sink *sink, char c) {
  send(c);
}

static struct text_sink serial = {send_formatted, 'a'};

void console_start(void) {
  port_write(UART_LCR, LCR_DIVISOR);
  port_write(UART_DATA, 1); // 115200 baud
  port_write(UART_IER, 0);
  port_write(UART_LCR, LCR_8N1);
  port_write(UART_MCR, MCR_READY_WITH_IRQ);
  apic_route(IRQ_COM1);
  port_write(UART_IER, IER_RECEIVED);
}

static noreturn void halt(void) {
  while (true)
    asm volatile("cli; hlt");
}

void halt_if_panicked(void) {
  if (panicked)
    halt();
}

static void lock_console(void) {
  spin_lock(&console_lock);
  halt_if_panicked();
}

void print(const char *format, ...) {
  va_list values;
  va_start(values, format);
  lock_console();
  text_format(&serial, format, values);
  spin_unlock(&console_lock);
  va_end(values);
}

static void print_unlocked(const char *format, ...) {
  va_list values;
  va_start(values, format);
  text_format(&serial, format, values);
  va_end(values);
}

// Takes no lock, since a lock may be what went wrong. The other processors halt at their next trap.
void panic(const char *format, ...) {
  interrupts_off();
  if (!__sync_bool_compare_and_swap(&panicked, false, true))
    halt();
  va_list values;
  va_start(values, format);
  print_unlocked("panic: ");
  text_format(&serial, format, values);
  va_end(values);

  print_unlocked("\ncalled from");
  uint *frame = __builtin_frame_address(0), stack = (uint)this_thread();
  for (int depth = 0; depth < DEEPEST_BACKTRACE && page_floor((uint)frame) == stack; depth++) {
    print_unlocked(" 0x%x", frame[1]);
    frame = (uint *)frame[0];
  }
  send('\n');
  halt();
}

int console_write(const char *buffer, int size) {
  for (int done = 0; done < size;) {
    lock_console();
    for (int end = done + min(size - done, LONGEST_BURST); done < end; done++)
      send(buffer[done]);
    spin_unlock(&console_lock);
  }
  return size;
}

static bool erase(void) {
  if (input.typed == input.finished)
    return false;
  input.typed--;
  print_unlocked("\b \b");
  return true;
}

static void accept(char c) {
  if (input.typed - input.taken == sizeof input.bytes)
    return;
  input.bytes[input.typed++ % sizeof input.bytes] = c;
  if (c != CONTROL('D'))
    send(c);
  if (c == '\n' || c == CONTROL('D') || input.typed - input.taken == sizeof input.bytes) {
    input.finished = input.typed;
    event_signal(&input.line_finished);
  }
}

void console_interrupt(void) {
  while (port_read(UART_LSR) & LSR_RECEIVED) {
    char c = port_read(UART_DATA);
    if (c == CONTROL('P')) {
      process_list();
      continue;
    }
    lock_console();
    if (c == '\b' || c == DELETE)
      erase();
    else if (c == CONTROL('U'))
      while (erase())
        continue;
    else if (c)
      accept(c == '\r' ? '\n' : c);
    spin_unlock(&console_lock);
  }
}

// Takes up to one finished line, or returns -1 if there is none. A Ctrl-D is taken only by a read
// that finds nothing before it, and so returns 0.
static int take_line(char *buffer, int size) {
  lock_console();
  int count = input.taken == input.finished ? -1 : 0;
  while (count < size && input.taken != input.finished) {
    char c = input.bytes[input.taken % sizeof input.bytes];
    if (c != CONTROL('D') || count == 0)
      input.taken++;
    if (c == CONTROL('D') || (buffer[count++] = c) == '\n')
      break;
  }
  spin_unlock(&console_lock);
  return count;
}

int console_read(char *buffer, int size) {
  int count = 0;
  if (size > 0)
    WAIT_UNTIL(&input.line_finished,
               (count = take_line(buffer, size)) >= 0 || this_process()->killed);
  return count;
}
