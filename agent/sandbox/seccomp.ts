// A seccomp filter, as classic BPF, that refuses the system calls which get round a sandbox's
// limits: memory that belongs to no process or file system, the key rings, which no namespace
// divides, and new user namespaces. Calls of another ABI (i386 on x86-64, x32) are refused alike.

import { constants } from 'node:os';

interface Abi {
  /** AUDIT_ARCH_* of <linux/audit.h>. */
  arch: number;
  /** memfd_create, shmget, msgget, semget, mq_open, add_key, request_key, keyctl. */
  refused: number[];
  /** clone and unshare, whose first argument holds their flags. */
  cloning: [number, number];
}

/**
 * io_uring_setup, memfd_secret and clone3 have one number everywhere. A filter cannot read clone3's
 * flags, and C libraries fall back to clone.
 */
const EVERYWHERE = [425, 447, 435];

const ABIS: Record<string, Abi[]> = {
  x64: [
    { arch: 0xc000003e, refused: [319, 29, 68, 64, 240, 248, 249, 250], cloning: [56, 272] },
    // 117 is ipc(), which multiplexes the three System V calls.
    {
      arch: 0x40000003,
      refused: [356, 395, 399, 393, 277, 286, 287, 288, 117],
      cloning: [120, 310],
    },
  ],
  arm64: [
    { arch: 0xc00000b7, refused: [279, 194, 186, 190, 180, 217, 218, 219], cloning: [220, 97] },
  ],
};

const LOAD = 0x20;
const JUMP_IF_EQUAL = 0x15;
const JUMP_IF_AT_LEAST = 0x35;
const JUMP_IF_ANY_BIT = 0x45;
const RETURN = 0x06;
const NUMBER_OFFSET = 0;
const ARCH_OFFSET = 4;
const FIRST_ARGUMENT_OFFSET = 16;
const CLONE_NEWUSER = 0x10000000;
const X32_BIT = 0x40000000;
const ALLOW = 0x7fff0000;
const REFUSE = 0x00050000 | constants.errno.ENOSYS;

type Instruction = [code: number, ifTrue: number, ifFalse: number, operand: number];

/** On any other processor the filter allows everything. */
export function hasSeccompFilter(): boolean {
  return process.arch in ABIS;
}

export function seccompFilter(): Buffer {
  const abis = ABIS[process.arch] ?? [];
  const program: Instruction[] = [[LOAD, 0, 0, ARCH_OFFSET]];
  for (const { arch, refused, cloning } of abis) {
    const calls = [...refused, ...EVERYWHERE];
    // A jump counts the instructions that it skips. Those to the refusal skip all of these.
    const allowing: Instruction[] = [
      [JUMP_IF_EQUAL, 1, 0, cloning[0]],
      [JUMP_IF_EQUAL, 0, 2, cloning[1]],
      [LOAD, 0, 0, FIRST_ARGUMENT_OFFSET],
      [JUMP_IF_ANY_BIT, 1, 0, CLONE_NEWUSER],
      [RETURN, 0, 0, ALLOW],
    ];
    const toRefusal = calls.length + allowing.length;
    const body: Instruction[] = [
      [LOAD, 0, 0, NUMBER_OFFSET],
      [JUMP_IF_AT_LEAST, toRefusal, 0, X32_BIT],
      ...calls.map((call, at): Instruction => [JUMP_IF_EQUAL, toRefusal - at - 1, 0, call]),
      ...allowing,
      [RETURN, 0, 0, REFUSE],
    ];
    program.push([JUMP_IF_EQUAL, 0, body.length, arch], ...body);
  }
  program.push([RETURN, 0, 0, abis.length > 0 ? REFUSE : ALLOW]);

  const bytes = Buffer.alloc(program.length * 8);
  program.forEach(([code, ifTrue, ifFalse, operand], at) => {
    bytes.writeUInt16LE(code, at * 8);
    bytes[at * 8 + 2] = ifTrue;
    bytes[at * 8 + 3] = ifFalse;
    bytes.writeUInt32LE(operand, at * 8 + 4);
  });
  return bytes;
}
