// Answers questions about a linked file from its DWARF, or failing that from its symbol table.
//
// The DWARF is read here, not by binutils: observers ask in the midst of a replay, where they
// cannot wait for a process, and readelf's account of locations differs from version to version.

import type { Elf } from '../../guest/elf.js';
import { Types } from './dwarf/c-types.js';
import { unlessDamaged } from './dwarf/cursor.js';
import { AT, Dwarf, TAG, type Entry, type Unit } from './dwarf/entries.js';
import { locate, type Location } from './dwarf/expression.js';
import { readLines, type LineTable } from './dwarf/lines.js';
import { codeOf, covers, expressionAt, type Range } from './dwarf/ranges.js';
import { decode, objectAt, placeIn } from './places.js';
import type { CallFrame, DebugInfo, Frame, Local, Place, Type } from './types.js';

const MAX_LOCALS = 200;
const MAX_INLINED = 8;

const opened = new WeakMap<Elf, DebugInfo>();

/** Each part is read at its first use, and kept for as long as `elf` is. Nothing here throws. */
export function debugInfo(elf: Elf): DebugInfo {
  if (!opened.has(elf)) opened.set(elf, new FileInfo(elf));
  return opened.get(elf)!;
}

const isCall = ({ tag }: Entry) => tag === TAG.function || tag === TAG.inlined;

class FileInfo implements DebugInfo {
  private readonly dwarf: Dwarf;
  private readonly types: Types;
  private readonly code = new Map<Entry, Range[]>();
  private readonly lineTables = new Map<Unit, LineTable | undefined>();
  private readonly frames = new Map<number, Frame[]>();
  private sorted?: Place[];

  constructor(private readonly elf: Elf) {
    this.dwarf = new Dwarf(elf);
    this.types = new Types(this.dwarf);
  }

  get variables(): Place[] {
    if (this.sorted) return this.sorted;
    const byAddress = new Map<number, Place>();
    for (const { name, address, size, isFunction } of this.elf.symbols) {
      // A function's static variable is `count.3`.
      if (!isFunction && size > 0)
        byAddress.set(address, { name: name.split('.')[0], address, size });
    }
    for (const entry of this.dwarf.entries.values()) {
      const place = entry.tag === TAG.variable && unlessDamaged(() => this.fixedPlace(entry));
      if (place) byAddress.set(place.address, place);
    }
    return (this.sorted = [...byAddress.values()].sort((a, b) => a.address - b.address));
  }

  variable(name: string): Place | undefined {
    return this.variables.find((each) => each.name === name);
  }

  placeAt(address: number, length = 1): Place | undefined {
    const { variables } = this;
    let [low, high] = [0, variables.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (variables[middle].address <= address) low = middle + 1;
      else high = middle;
    }
    return low > 0 ? placeIn(variables[low - 1], address, length) : undefined;
  }

  type(name: string): Type | undefined {
    return this.types.named(name);
  }

  framesAt(address: number): Frame[] {
    if (!this.frames.has(address)) {
      const frames = unlessDamaged(() => this.readFrames(address)) ?? [{ address }];
      const outer = frames[frames.length - 1];
      // The compiler's copies, such as `walk.part.0`, go by the name in the source.
      outer.function = (this.elf.functionAt(address)?.name ?? outer.function)?.split('.')[0];
      this.frames.set(address, frames);
    }
    return this.frames.get(address)!.map((frame) => ({ ...frame }));
  }

  inlinedCode(name: string): Range[] {
    const isCopy = (entry: Entry) => entry.tag === TAG.inlined && entry.name === name;
    return [...this.dwarf.entries.values()].flatMap(
      (entry) => unlessDamaged(() => (isCopy(entry) ? this.codeOf(entry) : [])) ?? [],
    );
  }

  locals(frame: CallFrame): Local[] {
    const scopes = this.scopesAt(frame.pc);
    const { address, register } = scopes[1] ? this.locate(scopes[1], AT.frameBase, frame) : {};
    const base = register === undefined ? address : frame.register?.(register);
    const locals: Local[] = [];
    for (let depth = scopes.length - 1; depth > 0; depth--) {
      const owner = scopes.slice(0, depth + 1).findLast(isCall);
      for (const entry of scopes[depth].children) {
        if (entry.tag !== TAG.variable && entry.tag !== TAG.parameter) continue;
        if (locals.length === MAX_LOCALS) return locals;
        const local = unlessDamaged(() => this.local(entry, owner?.name ?? '', frame, base));
        if (local) locals.push(local);
      }
    }
    return locals;
  }

  prototype(name: string): ReturnType<DebugInfo['prototype']> {
    const isWanted = (entry: Entry) =>
      entry.tag === TAG.function && entry.get(AT.prototyped) && entry.name === name;
    return unlessDamaged(() => {
      const found = this.dwarf.units.flatMap(({ root }) => root!.children.filter(isWanted));
      // Only a definition names its parameters.
      const entry = found.find((each) => !each.get(AT.declaration)) ?? found.at(0);
      const parameters = entry?.children
        .filter(({ tag }) => tag === TAG.parameter)
        .map((each) => ({ name: each.name ?? '', type: this.types.of(each.type) }));
      return parameters && { result: this.types.of(entry!.type), parameters };
    });
  }

  private fixedPlace(entry: Entry): Place | undefined {
    const [expression, name] = [entry.get(AT.location), entry.name];
    if (!Buffer.isBuffer(expression) || !name) return undefined;
    const { address } = locate(entry, expression);
    // A variable that the linker has dropped is at 0, where a program may have its code.
    if (!address || !this.elf.sectionAt(address)) return undefined;
    return objectAt(name, address, this.types.of(entry.type));
  }

  private codeOf(entry: Entry): Range[] {
    if (!this.code.has(entry)) this.code.set(entry, unlessDamaged(() => codeOf(entry)) ?? []);
    return this.code.get(entry)!;
  }

  /** The unit, the function, and then each block and inlined call around an instruction. */
  private scopesAt(pc: number): Entry[] {
    const holds = (entry: Entry) => this.codeOf(entry).some((range) => covers(range, pc));
    const isInner = (entry: Entry) => (isCall(entry) || entry.tag === TAG.block) && holds(entry);
    const roots = this.elf.holdsCode(pc)
      ? this.dwarf.units.map(({ root }) => root!).filter(holds)
      : [];
    // On RISC-V, a unit of assembly may claim code that follows it.
    let scope = roots.find((root) => root.children.some(isInner)) ?? roots.at(0);
    const scopes: Entry[] = [];
    for (; scope; scope = scope.children.find(isInner)) scopes.push(scope);
    return scopes;
  }

  private readFrames(address: number): Frame[] | undefined {
    const scopes = this.scopesAt(address);
    if (scopes.length === 0) return undefined;
    const { unit } = scopes[0];
    if (!this.lineTables.has(unit)) {
      this.lineTables.set(
        unit,
        unlessDamaged(() => readLines(this.dwarf, unit)),
      );
    }
    const table = this.lineTables.get(unit);
    const source = (number = -1, line = 0) => {
      const file = table?.files[number];
      return file && line > 0 ? { file, line } : {};
    };
    const row = table?.rows.find((each) => covers(each, address));
    let at = source(row?.file, row?.line);
    const calls = scopes.filter(isCall).reverse().slice(0, MAX_INLINED);
    if (calls.length === 0) return [{ address, ...at }];
    return calls.map((call) => {
      const frame = { address, function: call.name, ...at };
      at = source(call.number(AT.callFile), call.number(AT.callLine));
      return frame;
    });
  }

  private locate(entry: Entry, attribute: number, frame: CallFrame, base?: number): Location {
    const read = () => {
      const expression = expressionAt(entry, attribute, frame.pc);
      return expression && locate(entry, expression, frame, base);
    };
    return unlessDamaged(read) ?? {};
  }

  private local(entry: Entry, owner: string, frame: CallFrame, base?: number): Local | undefined {
    const { name } = entry;
    if (!name || entry.get(AT.declaration)) return undefined;
    const type = this.types.of(entry.type);
    const { address, register, value } = this.locate(entry, AT.location, frame, base);
    const whole =
      register === undefined ? (value ?? entry.number(AT.constant)) : frame.register?.(register);
    let bytes: Uint8Array | undefined;
    if (address !== undefined) bytes = frame.read?.(address, Math.min(type.size, 8));
    else if (whole !== undefined) bytes = new Uint8Array(BigInt64Array.of(BigInt(whole)).buffer);
    const isParameter = entry.tag === TAG.parameter;
    return {
      name,
      function: owner,
      isParameter,
      type,
      address,
      register,
      value: bytes && decode(type, bytes),
    };
  }
}
