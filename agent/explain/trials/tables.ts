// The kernel's tables of structs, as its debug information describes them.

import type { Evidence } from '../diagnosis.js';
import { KernelMemory } from '../pages/kernel-memory.js';
import { debugInfo, decode, elementOf, fieldLike, fieldOf, type Place } from '../symbols/index.js';

const MAX_ELEMENTS = 1024;
/** Hints: the fields that count a slot's references. */
export const COUNT = /^(refs?|ref_?c(ou)?nt|users)$/;

/** Every struct and pointer in a variable. Long arrays are left out. */
function* partsOf(place: Place): Generator<Place> {
  const { kind, fields = [], count = 0, target } = place.type ?? {};
  if (kind === 'struct' || kind === 'pointer') yield place;
  if (kind === 'struct') for (const { name } of fields) yield* partsOf(fieldOf(place, name)!);
  if (kind !== 'array' || count > MAX_ELEMENTS || target?.kind === 'integer' || !target?.size)
    return;
  for (let index = 0; index < count; index++) yield* partsOf(elementOf(place, index)!);
}

/** It reads and writes the machine as it stands. */
export class Tables {
  readonly parts: Place[];
  private readonly memory: KernelMemory;

  constructor(private readonly evidence: Evidence) {
    const { replay, programs } = evidence.seen;
    this.parts = debugInfo(programs.kernel!).variables.flatMap((each) => [...partsOf(each)]);
    this.memory = new KernelMemory(replay, programs.kernel!);
  }

  /** The elements of arrays that have an integer field with such a name. */
  slotsWith(hint: RegExp): Place[] {
    return this.parts.filter(
      (part) => part.index !== undefined && fieldLike(part, hint)?.type?.kind === 'integer',
    );
  }

  isOnHeap(pointer: number): boolean {
    return this.memory.pageAt(pointer) !== undefined;
  }

  physical({ address }: Place): number {
    return address - this.memory.offset;
  }

  bytes(place: Place): Buffer {
    return Buffer.from(
      this.evidence.seen.replay.machine.readPhysical(this.physical(place), place.size),
    );
  }

  value(place: Place): number | undefined {
    return place.type && decode(place.type, this.bytes(place));
  }

  /** For reading very many pointers and counts at one moment. It gives their low words. */
  reader(): (place: Place) => number {
    const { variables } = this.memory;
    const words = this.memory.words(variables);
    return (place) => words[(this.physical(place) - variables.address) >> 2] ?? 0;
  }

  write(place: Place, value: Uint8Array | number): void {
    const bytes =
      typeof value === 'number' ? new Uint8Array(BigInt64Array.of(BigInt(value)).buffer) : value;
    this.evidence.seen.replay.machine.writePhysical(
      this.physical(place),
      bytes.subarray(0, place.size),
    );
  }

  /** Takes a reference for each pointer in a place, where its slot counts them and is in use. */
  countReferences(place: Place): void {
    const targets = [...partsOf(place)].map((part) => this.value(part));
    for (const slot of this.slotsWith(COUNT)) {
      const counter = fieldLike(slot, COUNT)!;
      const more = targets.filter((target) => target === slot.address).length;
      if (more > 0 && this.value(counter)) this.write(counter, this.value(counter)! + more);
    }
  }

  watchStores(places: Place[]): void {
    this.evidence.seen.replay.machine.setWatchpoints(
      places.map((place) => ({
        address: this.physical(place),
        length: place.size,
        read: false,
        write: true,
        physical: true,
      })),
    );
  }
}
