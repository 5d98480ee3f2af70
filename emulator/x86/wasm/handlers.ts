// Makes the interpreter's handlers: a small function for each variant of each defined instruction.
// V8 compiles a function when it is first called, and optimises those that are called most.

import { Unsupported } from '../../core/unsupported.js';
import * as w from '../../jit/wasm.js';
import { add, and, get, load, set, when, type Code, type Value } from '../../jit/wasm.js';
import { decode, REGISTER, RELATIVE, type Instruction } from '../cpu/decode.js';
import * as x from '../cpu/state.js';
import { FORMS } from '../cpu/table.js';
import { Fault, GP } from '../fault.js';
import { branches } from '../instructions/branches.js';
import { compiles, DEFINITIONS, variantOf } from '../instructions/definitions.js';
import { Emitter, type Definition, type Place, type Use } from '../instructions/emitter.js';
import * as flags from '../instructions/flags.js';
import { strings } from '../instructions/strings.js';
import { system } from '../instructions/system.js';
import { noteTarget } from '../jit/profile.js';
import * as l from '../layout.js';
import { quickReach } from './access.js';
import { call, global, perform, setGlobal } from './convention.js';

// What a handler returns. It takes the addresses of the CPU's state and of the decoded instruction.
export const NEXT = 0;
/** A region may begin at the next instruction. */
export const BLOCK_END = 1;
/** The same, and the privilege level or a segment may have changed. */
export const NEW_MODE = 2;
export const FOR_HOST = 3;
/** As NEXT, but it may have set HOLD. */
const HOLDING = 4;

export const LAZY_FLAGS = [l.FLAG_KIND, l.FLAG_A, l.FLAG_B].map(global);
/** The kinds that most often come before a condition. */
const USUAL_KINDS = [flags.RESULT, flags.LOGIC, flags.DIFFERENCE[4]];

const field = (offset: number, size = 1): Code => load(size, get(1), offset);

class InterpreterEmitter extends Emitter {
  readonly cpu = get(0);
  readonly cpl = this.cpuWord(x.CPL);
  readonly eip = global(l.START_EIP);
  readonly nextEip = this.cpuWord(x.EIP);
  readonly segment = field(l.D_SEGMENT);
  readonly addressMask = w.shr(-1, field(l.D_ADDRESS_SHIFT));
  readonly locked = field(l.D_LOCK);
  readonly statusFlags = call('flags', ...LAZY_FLAGS);
  readonly compiled = 0;
  readonly stepsLeft = w.sub(global(l.END), global(l.STEPS));
  readonly call = call;
  protected readonly stackBased = w.eq(and(field(l.D_BASE), ~4), 4 * x.ESP);
  protected readonly step = global(l.STEPS);
  protected readonly tracing = global(l.TRACING);
  private lastOffset: Value = 0;

  constructor(private readonly size: number) {
    super(2);
  }

  get offset(): Code {
    const index = w.shl(this.register(field(l.D_INDEX)), field(l.D_SCALE));
    const sum = add(add(this.register(field(l.D_BASE)), index), field(l.D_DISPLACEMENT, 4));
    return and(sum, this.addressMask);
  }

  private registerAddress(number: Value, size: number): Code {
    return add(this.cpu, typeof number === 'number' ? x.registerOffset(number, size) : number);
  }

  register(number: Value, size = 4): Code {
    return load(size, this.registerAddress(number, size));
  }

  setRegister(number: Value, size: number, value: Value): void {
    this.emit(w.store(size, this.registerAddress(number, size), 0, value));
  }

  protected reach(segment: Value, at: Value, size: number, use: Use): Place {
    const offset = (this.lastOffset = this.keep(at));
    const updates = use === 'update' || use === 'atomic' ? l.ACCESS_UPDATE : 0;
    const kind = l.describeAccess(size, use !== 'read') | updates | l.ACCESS_CERTAIN;
    const host = this.keep(this.inline(quickReach, segment, offset, kind));
    const value = this.temporary();
    if (use !== 'write') {
      const slowly =
        use === 'read'
          ? call('read', segment, offset, size)
          : call('readForUpdate', segment, offset, size, use === 'atomic' ? 1 : this.locked);
      this.emit(w.either(host, set(value, load(size, host)), set(value, slowly)));
    }
    const write = (written: Value): void => {
      const kept = this.keep(written);
      const slowly = perform('write', segment, offset, size, kept);
      this.emit(w.either(host, w.store(size, host, 0, kept), slowly));
    };
    // Only the trace asks what a plain write replaces.
    const replaced = call('peekBytes', add(this.cpuWord(segment, x.BASE), offset), size);
    return {
      value: use === 'write' ? w.select(host, load(size, host), replaced) : get(value),
      write,
    };
  }

  stack(base: number, distance: number, size: number, use: Use): Place {
    const offset = and(add(this.register(base), distance), global(l.STACK_MASK));
    return this.reach(x.SS, offset, size, use);
  }

  hostAddress(segment: Value, offset: Value, size: number, write: boolean): Code {
    const host = this.keep(call('reach', segment, offset, l.describeAccess(size, write)));
    this.bailIf(w.isZero(host));
    return host;
  }

  moveStack(distance: Value, base = x.ESP): void {
    this.setMasked(x.ESP, global(l.STACK_MASK), add(this.register(base), distance));
  }

  setFlags(kind: flags.FlagKind, a: Value, b: Value): void {
    this.emit(setGlobal(l.FLAG_B, b), setGlobal(l.FLAG_A, a), setGlobal(l.FLAG_KIND, kind.id));
  }

  condition(opcode: number): Code {
    const [kind, a, b] = LAZY_FLAGS;
    const met = this.temporary();
    let code = set(met, flags.conditionOfFlags(opcode, this.statusFlags, met));
    for (const usual of USUAL_KINDS) {
      const quickly = flags.conditionOfKind(opcode, usual, a, b);
      if (quickly) code = w.either(w.eq(kind, usual.id), set(met, quickly), code);
    }
    this.emit(code);
    return get(met);
  }

  jump(target: Value, test: Code = w.constant(1)): void {
    this.when(test, () => {
      const eip = this.keep(w.zeroExtend(target, this.size));
      this.faultIf(w.above(eip, this.cpuWord(x.CS, x.LIMIT)), GP);
      this.setCpuWord(x.EIP, eip);
    });
  }

  faultIf(test: Code, vector: number): void {
    this.emit(when(test, perform('raise', vector), w.UNLIKELY));
  }

  bailIf(test: Code): void {
    this.returnIf(test, FOR_HOST, w.UNLIKELY);
  }

  stopAfterIf(test: Code): void {
    this.emit(when(w.or(test, global(l.AWAITS_INTERRUPTS_ON)), setGlobal(l.END, 0)));
  }

  countSteps(steps: Value): void {
    this.emit(setGlobal(l.STEPS, add(global(l.STEPS), steps)));
  }

  holdInterruptsIf(test: Code): void {
    this.when(test, () => this.setCpuWord(x.HOLD, x.HOLD_SHADOW));
  }

  noteAtomic(locked: Value, before: Code, after: Code): void {
    const unchanged = w.eq(before, after);
    const matters = w.select(unchanged, w.ne(before, 0), global(l.PROBING));
    const report = perform('noteAtomic', this.segment, this.lastOffset, unchanged);
    this.emit(when(and(locked, matters), report, w.UNLIKELY));
  }
}

function handler(instruction: Instruction, definition: Definition): w.FunctionDefinition {
  const { mnemonic, extension, size } = instruction;
  const [a, b, c] = [instruction.a, instruction.b, instruction.c].map(({ kind, size }, i) => {
    const offset = l.D_OPERANDS + 4 * i;
    return { kind, size, value: field(offset, kind === REGISTER ? 1 : 4) };
  });
  const e = new InterpreterEmitter(size);
  definition(e, { ...instruction, extension, modrm: field(l.D_MODRM), a, b, c });
  if (mnemonic in branches && a.kind !== RELATIVE) e.emit(noteTarget(e.eip, e.nextEip));
  const jumps = mnemonic in branches || (mnemonic in strings && instruction.repeat !== 0);
  const goesOn = jumps ? BLOCK_END : mnemonic === 'sti' ? HOLDING : NEXT;
  const result = compiles(instruction, 0) && !(mnemonic in system) ? goesOn : NEW_MODE;
  const body = [e.code, w.finish(result)];
  return { name: variantOf(instruction), parameters: 2, locals: e.localCount - 2, body };
}

/** An instruction of each form, with each prefix and kind of operand that makes another variant. */
function* samples(): Generator<Instruction> {
  for (const { opcode, extension } of FORMS) {
    const opcodes = opcode > 0xff ? [0x0f, opcode & 0xff] : [opcode];
    for (const prefixes of [[], [0x66], [0xf2], [0xf3], [0x66, 0xf2], [0x66, 0xf3]]) {
      for (let modrm = 0; modrm < 0x100; modrm += modrm === 0x38 ? 0x88 : 8) {
        if (extension !== undefined && extension !== ((modrm >> 3) & 7)) continue;
        const bytes = [...prefixes, ...opcodes, modrm];
        try {
          yield decode((offset) => bytes[offset] ?? 0, true);
        } catch (thrown) {
          if (!(thrown instanceof Fault || thrown instanceof Unsupported)) throw thrown;
        }
      }
    }
  }
}

/** The first is for the instructions that have no definition. */
export function makeHandlers(): w.FunctionDefinition[] {
  const forHost = { name: 'host', parameters: 2, locals: 0, body: w.finish(FOR_HOST) };
  const handlers = new Map<string, w.FunctionDefinition>();
  for (const instruction of samples()) {
    const [variant, definition] = [variantOf(instruction), DEFINITIONS[instruction.mnemonic]];
    if (definition && !handlers.has(variant))
      handlers.set(variant, handler(instruction, definition));
  }
  return [forHost, ...handlers.values()];
}
