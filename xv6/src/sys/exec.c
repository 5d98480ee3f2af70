// Replaces the running process's program with one from an ELF file. The new address space is built
// beside the old one, so a failure leaves the process as it was.
#include "kernel.h"

enum { ELF_SIGNATURE = 0x464c457f, ET_EXEC = 2, EM_386 = 3, PT_LOAD = 1 };

// Arguments may fill this much of the stack's one page.
enum { ARGUMENT_ROOM = PAGE_SIZE * 3 / 4 };

struct elf_header {
  uint e_magic, e_ident[3];
  ushort e_type, e_machine;
  uint e_version, e_entry, e_phoff, e_shoff, e_flags;
  ushort e_ehsize, e_phentsize, e_phnum;
};

struct elf_segment {
  uint p_type, p_offset, p_vaddr, p_paddr, p_filesz, p_memsz;
};

static bool read_exactly(uint node, uint offset, void *buffer, uint size) {
  return node_read(node, offset, buffer, size) == size;
}

static bool load_segment(struct space *space, uint node, const struct elf_segment *segment) {
  uint start = segment->p_vaddr, end = start + segment->p_memsz;
  if (start < USERBASE || end < start || segment->p_filesz > segment->p_memsz)
    return false;
  if (end > space->end && !space_resize(space, end))
    return false;
  for (uint done = 0, part; done < segment->p_filesz; done += part) {
    part = min(segment->p_filesz - done, PAGE_SIZE - (start + done) % PAGE_SIZE);
    if (!read_exactly(node, segment->p_offset + done, space_locate(space, start + done), part))
      return false;
  }
  return true;
}

static bool load_program(struct space *space, const char *path, uint *entry) {
  struct elf_header header;
  uint node = path_find(path);
  if (!node || !read_exactly(node, 0, &header, sizeof header))
    return false;
  if (header.e_magic != ELF_SIGNATURE || header.e_type != ET_EXEC || header.e_machine != EM_386)
    return false;
  for (uint i = 0; i < header.e_phnum; i++) {
    struct elf_segment segment;
    if (!read_exactly(node, header.e_phoff + i * header.e_phentsize, &segment, sizeof segment))
      return false;
    if (segment.p_type == PT_LOAD && !load_segment(space, node, &segment))
      return false;
  }
  *entry = header.e_entry;
  return true;
}

// Adds a guard page and a stack that holds, going up: argc, argv, argv's pointers, and their
// strings. Returns the stack pointer, or 0.
static uint build_stack(struct space *space, char *const *argv) {
  uint count = 0, text_size = 0;
  while (argv[count])
    text_size += strlen(argv[count++]) + 1;
  uint size = (3 + count) * sizeof(uint) + text_size;
  uint guard = page_ceiling(space->end), top = guard + 2 * PAGE_SIZE;
  if (size > ARGUMENT_ROOM || !space_resize(space, top))
    return 0;
  space_make_guard(space, guard);

  uint bottom = (top - size) & ~15u, text = top - text_size;
  uint *word = space_locate(space, bottom);
  *word++ = count;
  *word++ = bottom + 2 * sizeof(uint);
  for (uint i = 0; i < count; i++) {
    *word++ = text;
    strcpy(space_locate(space, text), argv[i]);
    text += strlen(argv[i]) + 1;
  }
  *word = 0;
  return bottom;
}

static void name_after(struct process *process, const char *path) {
  for (const char *slash; (slash = strchr(path, '/')) && slash[1];)
    path = slash + 1;
  memset(process->name, 0, sizeof process->name);
  memmove(process->name, path, min(strlen(path), sizeof process->name - 1));
}

// The path and the arguments may lie in the old address space.
bool exec_program(const char *path, char *const *argv) {
  struct space space;
  uint entry = 0;
  fs_enter();
  bool loaded = space_create(&space) && load_program(&space, path, &entry);
  fs_leave();
  uint stack = loaded ? build_stack(&space, argv) : 0;
  if (!stack) {
    space_destroy(&space);
    return false;
  }

  struct process *process = this_process();
  name_after(process, path);
  space_enter(space.directory);
  space_destroy(&process->space);
  process->space = space;
  fpu_forget();
  *user_frame(this_thread()) = (struct trap_frame){
      .eip = entry, .cs = USER_CODE, .eflags = EFLAGS_IF,
      .esp = stack, .ss = USER_DATA, .ds = USER_DATA, .es = USER_DATA};
  return true;
}
