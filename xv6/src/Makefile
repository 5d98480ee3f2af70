# make qemu-nox       builds the system and boots it in this terminal; Ctrl-A X quits
# make qemu-nox-gdb   the same, but waits for gdb: run `gdb -x .gdbinit` here in another terminal
# make clean

# The programs on the disk. _name is built from name.c, which may be here or in user/.
UPROGS=\
	_cat\
	_echo\
	_grep\
	_init\
	_kill\
	_ln\
	_ls\
	_mkdir\
	_rm\
	_sh\
	_wc\

CPUS ?= 2

installed = $(shell for name in $(1); do command -v $$name >/dev/null && echo $$name && break; done)

# An x86 Linux host can use its own compiler. Any other needs one that makes x86 ELF files.
ifeq ($(origin TOOLPREFIX),undefined)
ifeq ($(filter Linux-x86_64 Linux-i%86,$(shell uname -sm | tr ' ' -)),)
CROSS_GCC := $(call installed,$(addsuffix -gcc,i686-linux-gnu i686-elf i386-elf x86_64-elf))
TOOLPREFIX = $(if $(CROSS_GCC),$(CROSS_GCC:gcc=),$(error no compiler for x86: install \
	gcc-i686-linux-gnu (Debian) or i686-elf-gcc (Homebrew), or set TOOLPREFIX))
endif
endif

CC = $(TOOLPREFIX)gcc
LD = $(TOOLPREFIX)ld
OBJCOPY = $(TOOLPREFIX)objcopy
HOSTCC = gcc

CFLAGS = -std=gnu11 -m32 -march=i686 -Og -g -Wall -Werror -Iinclude -Ilib \
	-fno-builtin -fno-pie -fno-stack-protector -fcf-protection=none -fno-strict-aliasing \
	-fno-omit-frame-pointer -fno-asynchronous-unwind-tables -fno-delete-null-pointer-checks \
	-ffunction-sections
LDFLAGS = -m elf_i386 -z noexecstack

# Newer linkers warn of code that is writable, as a program's is meant to be. Ask only once.
ask_linker = $(shell $(LD) --help | grep -o -m1 -e --no-warn-rwx-segments)
WRITABLE_CODE = $(eval WRITABLE_CODE := $(ask_linker))$(WRITABLE_CODE)

HEADERS := $(wildcard *.h */*.h)
KERNEL := $(patsubst %,build/%.o,$(basename $(sort $(wildcard sys/*.[cS])))) build/lib/text.o
LIBRARY := $(patsubst %,build/%.o,$(basename $(sort $(wildcard lib/*.[cS]))))

MAKEFLAGS += --no-builtin-rules
.PHONY: all clean qemu qemu-nox qemu-gdb qemu-nox-gdb .gdbinit
.SECONDARY: $(LIBRARY) $(UPROGS:_%=build/%.o)
.DELETE_ON_ERROR:

all: xv6.img fs.img

vpath %.c user

build/sys:
	mkdir -p build/boot build/lib build/sys

build/%.o: %.c $(HEADERS) | build/sys
	$(CC) $(CFLAGS) -c $< -o $@

build/%.o: %.S $(HEADERS) | build/sys
	$(CC) $(CFLAGS) -c $< -o $@

kernel: sys/kernel.ld $(KERNEL)
	$(LD) $(LDFLAGS) -z max-page-size=4096 -T $^ -o $@

build/boot/sector: build/boot/sector.o
	$(LD) $(LDFLAGS) -Ttext=0x7c00 --entry=boot $< -o $@.elf
	$(OBJCOPY) --only-section=.text --output-target=binary $@.elf $@

# The boot sector, then the kernel, padded to whole sectors.
xv6.img: build/boot/sector kernel
	cat $^ > build/unpadded.img
	dd if=build/unpadded.img of=$@ bs=64k conv=sync 2>/dev/null

_%: lib/program.ld build/%.o $(LIBRARY)
	$(LD) $(LDFLAGS) $(WRITABLE_CODE) --nmagic -T $^ -o $@

mkfs: tools/mkfs.c $(wildcard include/*.h)
	$(HOSTCC) -std=c11 -Wall -Werror $< -o $@

# It depends on the makefile too, since that is where the list of programs is.
fs.img: mkfs README $(UPROGS) $(MAKEFILE_LIST)
	./mkfs $@ README $(UPROGS)

clean:
	rm -rf build kernel mkfs xv6.img fs.img _* .gdbinit

# QEMU if it is installed, or else xv6farm's emulator.
QEMU ?= $(or $(call installed,qemu-system-i386 qemu-system-x86_64),\
	$(or $(wildcard ../xv6farm),xv6farm) qemu)

# Without sockets=, QEMU tells the guest of only one processor.
QEMUFLAGS = -nographic -m 256 -smp $(CPUS),sockets=$(CPUS) \
	-drive index=0,media=disk,format=raw,file=xv6.img \
	-drive index=1,media=disk,format=raw,file=fs.img $(QEMUEXTRA)

# People who share a host get different ports.
GDBPORT ?= $(shell echo $$((26000 + $$(id -u) % 4000)))

# The system has no screen, so the targets with and without -nox are the same.
qemu qemu-nox: all
	$(QEMU) $(QEMUFLAGS)

qemu-gdb qemu-nox-gdb: all .gdbinit
	$(QEMU) $(QEMUFLAGS) -S -gdb tcp:127.0.0.1:$(GDBPORT)

.gdbinit:
	printf '%s\n' 'symbol-file kernel' 'target remote 127.0.0.1:$(GDBPORT)' > $@
