// The sources and destinations of an x86 CPU's next instruction, for what compilers emit. A part of
// a register counts as the whole, and the status flags are one register.

import { x86Decoding as x, type Processor, type RegisterName } from '../../../emulator/index.js';
import { memoryAt, noFlow, STACK_POINTER } from '../data-flow.js';
import type { DataFlow, Input, Move, Place } from '../data-flow.js';

const NAMES: RegisterName[] = ['eax', 'ecx', 'edx', 'ebx', 'esp', 'ebp', 'esi', 'edi'];
const [EAX, ECX, EDX, , ESP, EBP, ESI, EDI] = NAMES.keys();
const MAX_LENGTH = 15;

/** Each gives its destination from that and its other operands, and sets the flags. */
const UPDATES = new Set(
  'add sub and or xor adc sbb inc dec neg not shl shr sar rol ror rcl rcr shld shrd imul2 bts btr btc bswap'.split(
    ' ',
  ),
);
const WRITE_NOTHING =
  /^(nop|fence|cl[cdi]|st[cdi]|hlt|int\d?|l[gil]dt|ltr|invlpg|writecr|movseg|popseg|ud2|fwait)$/;

function holds(condition: number, eflags: number): boolean {
  const [carry, parity, zero, sign, overflow] = [0, 2, 6, 7, 11].map((bit) => (eflags >> bit) & 1);
  const less = sign ^ overflow;
  const tests = [overflow, carry, zero, carry | zero, sign, parity, less, less | zero];
  return tests[(condition >> 1) & 7] !== (condition & 1);
}

function decodeNext(cpu: Processor): x.Instruction | undefined {
  const bytes = cpu.read(cpu.linearPc, MAX_LENGTH);
  try {
    return bytes.length > 0 ? x.decode((at) => bytes[at] ?? 0, cpu.codeBits === 32) : undefined;
  } catch {
    // It is undefined, or beyond the emulator, so it will move nothing.
    return undefined;
  }
}

export function dataFlow(cpu: Processor): DataFlow {
  const flow = noFlow();
  const instruction = decodeNext(cpu);
  if (!instruction) return flow;
  const { mnemonic, a, b, c, size, opcode, base, index, scale } = instruction;

  const register = (n: number, weight?: number): Input => ({
    register: n === ESP ? STACK_POINTER : NAMES[n],
    value: BigInt(cpu.get(NAMES[n])),
    weight,
  });
  const flags: Input = { register: 'flags', value: BigInt(cpu.get('eflags')) };
  const terms = [
    ...(base < 0 ? [] : [register(base, 1)]),
    ...(index < 0 ? [] : [register(index, 1 << scale)]),
  ];
  const at = (n: number, offset: number, bytes = size) =>
    memoryAt(cpu, (cpu.get(NAMES[n]) + offset) >>> 0, bytes, [register(n, 1)]);
  const read = (operand: x.Operand, weight?: number): Input[] => {
    const { kind, value } = operand;
    if (kind === x.REGISTER) {
      const whole = register(operand.size === 1 ? value & 3 : value, weight);
      return [operand.size === 1 && value > 3 ? { ...whole, value: whole.value >> 8n } : whole];
    }
    if (kind !== x.MEMORY) return [];
    const start = cpu.segment(x.segmentName(instruction)).base + instruction.displacement;
    const address = terms.reduce((sum, term) => sum + Number(term.value) * term.weight!, start);
    return [{ ...memoryAt(cpu, address >>> 0, operand.size, terms), weight }];
  };
  const move = (to: Place | undefined, kind: Move['kind'], ...from: Input[]) =>
    to && flow.moves.push({ to, kind, from });
  const [first] = read(a);
  const isSelf = a.kind === x.REGISTER && b.kind === x.REGISTER && a.value === b.value;

  function update(): void {
    const isOnes = b.kind === x.IMMEDIATE && b.value === -1;
    const isZero = b.kind === x.IMMEDIATE && b.value === 0;
    const constant = { xor: isSelf, sub: isSelf, sbb: isSelf, or: isOnes, and: isZero };
    const shifted = mnemonic === 'shl' && b.kind === x.IMMEDIATE ? [2 ** b.value] : [];
    const sums = { add: [1, 1], sub: [1, -1], inc: [1], dec: [1] };
    const [left, right] = sums[mnemonic as keyof typeof sums] ?? shifted;
    const operands = [...read(a, left), ...read(b, right), ...read(c)];
    const from = constant[mnemonic as keyof typeof constant] ? [] : operands;
    if (mnemonic === 'adc' || mnemonic === 'sbb') from.push(flags);
    move(first, 'compute', ...from);
    if (mnemonic !== 'not' && mnemonic !== 'bswap') move(flags, 'compute', ...from);
  }

  switch (mnemonic) {
    case 'mov':
    case 'movzx':
    case 'movsx':
      move(first, b.kind === x.SEGMENT ? 'outside' : 'copy', ...read(b, 1));
      break;
    case 'cmovcc':
      flow.tested = [flags];
      move(first, 'copy', ...read(holds(opcode, Number(flags.value)) ? b : a, 1));
      break;
    case 'setcc':
      move(first, 'compute', flags);
      break;
    case 'lea':
      move(first, 'compute', ...terms);
      break;
    case 'xchg':
    case 'xadd':
      move(read(b)[0], 'copy', first);
      if (mnemonic === 'xchg') move(first, 'copy', ...read(b));
      else move(first, 'compute', first, ...read(b));
      break;
    case 'cmpxchg':
      for (const to of [first, register(EAX), flags]) move(to, 'outside');
      break;
    case 'cmp':
    case 'test':
    case 'bt':
      move(flags, 'compute', ...read(a), ...(isSelf ? [] : read(b)));
      break;
    case 'imul3':
      for (const to of [first, flags]) move(to, 'compute', ...read(b, c.value));
      break;
    case 'mul':
    case 'imul':
    case 'div':
    case 'idiv':
      for (const n of a.size === 1 ? [EAX] : [EAX, EDX])
        move(register(n), 'compute', register(EAX), first);
      break;
    case 'cbw':
    case 'cwd':
      move(register(mnemonic === 'cbw' ? EAX : EDX), 'compute', register(EAX));
      break;
    case 'push':
      move(at(ESP, -size), 'copy', ...read(a));
      break;
    case 'pop':
      move(first, 'copy', at(ESP, 0));
      break;
    case 'pushf':
      move(at(ESP, -size), 'outside');
      break;
    case 'popf':
      move(flags, 'outside');
      break;
    case 'pusha':
      for (const n of NAMES.keys()) move(at(ESP, -size * (n + 1)), 'copy', register(n));
      break;
    case 'popa':
      for (const n of NAMES.keys())
        if (n !== ESP) move(register(n), 'copy', at(ESP, size * (7 - n)));
      break;
    case 'leave':
      move(register(ESP), 'compute', register(EBP, 1));
      move(register(EBP), 'copy', at(EBP, 0));
      break;
    case 'call':
      move(at(ESP, -size), 'copy');
      flow.target = read(a);
      break;
    case 'jmp':
      flow.target = read(a);
      break;
    case 'ret':
      flow.target = [at(ESP, 0)];
      break;
    case 'iret':
      flow.target = [at(ESP, 0)];
      move(flags, 'outside');
      if (at(ESP, size).value & 3n) move(register(ESP), 'copy', at(ESP, 3 * size));
      break;
    case 'jcc':
      flow.tested = [flags];
      break;
    case 'out':
      flow.sent = read(b);
      break;
    case 'movs':
    case 'stos':
    case 'lods':
    case 'ins':
    case 'outs':
    case 'cmps':
    case 'scas': {
      const [source, destination] = [at(ESI, 0, a.size), at(EDI, 0, a.size)];
      if (mnemonic === 'movs') move(destination, 'copy', source);
      else if (mnemonic === 'stos') move(destination, 'fill', register(EAX));
      else if (mnemonic === 'lods') move(register(EAX), 'copy', source);
      else if (mnemonic === 'ins') move(destination, 'outside');
      else if (mnemonic === 'outs') flow.sent = [source];
      else move(flags, 'outside');
      const pointers = { stos: [EDI], ins: [EDI], scas: [EDI], lods: [ESI], outs: [ESI] };
      for (const n of pointers[mnemonic as keyof typeof pointers] ?? [ESI, EDI])
        move(register(n), 'compute', register(n, 1));
      if (instruction.repeat) move(register(ECX), 'compute', register(ECX, 1));
      break;
    }
    case 'x87':
      // Its registers are not followed.
      move(instruction.hasMemory ? first : flags, 'outside');
      if (opcode === 0xdf && instruction.modrm === 0xe0) move(register(EAX), 'outside');
      break;
    default:
      if (UPDATES.has(mnemonic)) update();
      else if (WRITE_NOTHING.test(mnemonic) || mnemonic === 'pushseg') break;
      else if (first) move(first, 'outside');
      else for (const to of [register(EAX), register(EDX), flags]) move(to, 'outside');
  }
  return flow;
}
