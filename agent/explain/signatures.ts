// System calls' names and arguments. A name comes from the program's own stub, and the arguments
// of a call that xv6 lacks from the program's debug information.

import type { Inspector } from '../../gdbstub/arch/index.js';
import type { Elf } from '../guest/elf.js';
import { debugInfo } from './symbols/index.js';

/**
 * A letter for each argument: `d` a number, `s` a path, `p` a pointer, `w` a pointer that the
 * kernel writes through, `f` a function. In the order of xv6's numbers, from 1.
 */
const STANDARD = new Map(
  Object.entries({
    fork: '',
    exit: '',
    wait: '',
    pipe: 'w',
    read: 'dwd',
    kill: 'd',
    exec: 'sp',
    fstat: 'dw',
    chdir: 's',
    dup: 'd',
    getpid: '',
    sbrk: 'd',
    sleep: 'd',
    uptime: '',
    open: 'sd',
    write: 'dpd',
    mknod: 'sdd',
    unlink: 's',
    link: 'ss',
    mkdir: 's',
    close: 'd',
    pause: 'd',
  }),
);
/** `pause` is a later name of `sleep`, with no number of its own. */
const BY_NUMBER = ['', ...STANDARD.keys()].slice(0, -1);
/** Not xv6's own, but they mostly have one meaning. `n` counts pages from the argument before it. */
const USUAL = new Map(Object.entries({ mprotect: 'pn', munprotect: 'pn' }));
/** JOS's wrappers. Its calls have other numbers than xv6's, and take arguments in registers. */
const FOREIGN = /^sys_/;
const MAX_STUB_BYTES = 32;
const MAX_ARGUMENTS = 6;

export const standardSignature = (name: string): string | undefined => STANDARD.get(name);

export const standardName = (number: number): string => BY_NUMBER[number] ?? '';

interface CallName {
  name: string;
  inStub: boolean;
}

/** By program, then by the address of the trap: the calls that are made through their own stubs. */
const ownStubs = new WeakMap<Elf, Map<number, CallName & { number: number }>>();

export function callName(program: Elf | undefined, cpu: Inspector, number: number): CallName {
  const known = program && ownStubs.get(program)?.get(cpu.pc());
  if (known?.number === number) return known;
  const stub = program?.functionAt(cpu.pc());
  const inStub = stub !== undefined && stub.size <= MAX_STUB_BYTES && stub.name !== 'main';
  // A stub that loads the number itself and returns is that call's own; any other is a way into many.
  if (program && inStub && cpu.inOwnStub(program)) {
    const own = { name: stub.name.replace(FOREIGN, ''), inStub, number };
    if (!ownStubs.has(program)) ownStubs.set(program, new Map());
    ownStubs.get(program)!.set(cpu.pc(), own);
    return own;
  }
  if (program?.symbols.some(({ name }) => FOREIGN.test(name))) {
    const names = cpu.backtrace(program).map((address) => program.functionAt(address)?.name ?? '');
    return { name: names.find((name) => FOREIGN.test(name)) ?? `syscall_${number}`, inStub: false };
  }
  return { name: BY_NUMBER[number] || `syscall_${number}`, inStub };
}

/** Undefined if nothing says what the arguments are. */
export function signatureOf(name: string, program: Elf | undefined): string | undefined {
  if (STANDARD.has(name)) return STANDARD.get(name);
  if (FOREIGN.test(name)) return undefined;
  const usual = USUAL.get(name);
  const declared = (program && debugInfo(program).prototype(name))?.parameters
    .slice(0, MAX_ARGUMENTS)
    .map(({ type }) =>
      type.kind !== 'pointer' ? 'd' : type.target?.kind === 'function' ? 'f' : 'p',
    )
    .join('');
  // Another course's call of the same name may take other arguments.
  return declared === undefined || declared.length === usual?.length ? usual : declared;
}
