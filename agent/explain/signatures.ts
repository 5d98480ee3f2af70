// System calls' names and arguments. A name comes from the program's own stub, and the arguments
// of a call that xv6 lacks from the program's debug information.

import type { Inspector } from '../../gdbstub/arch/index.js';
import type { Elf } from '../guest/elf.js';
import type { SourceLines } from './source-lines.js';

/**
 * A letter for each argument: `d` a number, `s` a path, `p` a pointer, `w` a pointer that the
 * kernel writes through. In the order of xv6's numbers, from 1.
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

export function callName(
  program: Elf | undefined,
  cpu: Inspector,
  number: number,
): { name: string; inStub: boolean } {
  const stub = program?.functionAt(cpu.pc());
  const inStub = stub !== undefined && stub.size <= MAX_STUB_BYTES && stub.name !== 'main';
  // A stub that loads the number itself and returns is that call's own; any other is a way into many.
  const own = inStub && cpu.inOwnStub(program!);
  if (own) return { name: stub.name.replace(FOREIGN, ''), inStub };
  if (program?.symbols.some(({ name }) => FOREIGN.test(name))) {
    const names = cpu.backtrace(program).map((address) => program.functionAt(address)?.name ?? '');
    return { name: names.find((name) => FOREIGN.test(name)) ?? `syscall_${number}`, inStub: false };
  }
  return { name: BY_NUMBER[number] || `syscall_${number}`, inStub };
}

interface Entry {
  depth: number;
  offset: number;
  tag: string;
  name?: string;
  type?: number;
  prototyped: boolean;
}

function debugEntries(dump: string): Entry[] {
  return dump.split(/^(?= <\d+><)/m).flatMap((block) => {
    const head = /^ <(\d+)><([\da-f]+)>.*\((DW_TAG_\w+)\)/.exec(block);
    if (!head) return [];
    const type = /DW_AT_type *:.*<(0x[\da-f]+)>/.exec(block)?.[1];
    return {
      depth: Number(head[1]),
      offset: parseInt(head[2], 16),
      tag: head[3],
      name: /DW_AT_name *:.*?(\w+)$/m.exec(block)?.[1],
      type: type === undefined ? undefined : Number(type),
      prototyped: block.includes('DW_AT_prototyped'),
    };
  });
}

export class Signatures {
  private readonly entries = new Map<Elf, Entry[]>();

  constructor(private readonly lines: SourceLines) {}

  /** Undefined if nothing says what the arguments are. */
  async of(name: string, program: Elf | undefined): Promise<string | undefined> {
    if (STANDARD.has(name)) return STANDARD.get(name);
    if (FOREIGN.test(name)) return undefined;
    const [usual, declared] = [USUAL.get(name), program && (await this.declared(name, program))];
    // Another course's call of the same name may take other arguments.
    return declared === undefined || declared.length === usual?.length ? usual : declared;
  }

  private async declared(name: string, program: Elf): Promise<string | undefined> {
    if (!this.entries.has(program)) {
      const dump = await this.lines.run('readelf', ['--debug-dump=info'], program);
      this.entries.set(program, debugEntries(dump));
    }
    const entries = this.entries.get(program)!;
    const at = entries.findIndex(
      (entry) => entry.tag === 'DW_TAG_subprogram' && entry.name === name && entry.prototyped,
    );
    if (at < 0) return undefined;
    let signature = '';
    for (const { depth, tag, type } of entries.slice(at + 1, at + 1 + MAX_ARGUMENTS)) {
      if (depth <= entries[at].depth || tag !== 'DW_TAG_formal_parameter') break;
      const pointer = entries.find(({ offset }) => offset === type)?.tag === 'DW_TAG_pointer_type';
      signature += pointer ? 'p' : 'd';
    }
    return signature;
  }
}
