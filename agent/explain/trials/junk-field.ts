// A field of an object on the heap, such as a pipe, that was read while it still held the allocator's junk.

import { PAGE_SIZE } from '../../../gdbstub/arch/index.js';
import type { Cause, Evidence } from '../diagnosis.js';
import { Teller } from '../flow/teller.js';
import { lastChange } from '../page-tables.js';
import { fieldOf, objectAt, type Place } from '../symbols/index.js';
import { hex } from '../wording.js';
import type { Tables } from './tables.js';

/** What xv6's `kfree` and `kalloc` fill a page with. */
const JUNK = [0x01010101, 0x05050505];
const MAX_EXAMINED = 3;

function junkFields(tables: Tables): Place[] {
  const fields = tables.parts.flatMap((pointer) => {
    const { kind, target } = pointer.type!;
    // A program's registers may be junk until it sets them.
    const isObject = kind === 'pointer' && target?.kind === 'struct' && !/frame/.test(target.name);
    const address = isObject ? tables.value(pointer) : 0;
    if (!address || address % PAGE_SIZE !== 0 || !tables.isOnHeap(address)) return [];
    const object = objectAt(`${pointer.name}->`, address, target!);
    const all = target!.fields.map(({ name }) => fieldOf(object, name)!);
    const junk = all.filter(
      (field) =>
        field.size >= 4 &&
        tables.value(field) !== undefined &&
        JUNK.includes(tables.bytes(field).readUInt32LE()),
    );
    // One that is mostly junk has been freed.
    return junk.length * 2 < all.length ? junk : [];
  });
  return fields.filter(
    ({ address }, i) => fields.findIndex((each) => each.address === address) === i,
  );
}

export async function junkField(
  evidence: Evidence,
  tables: Tables,
  end: number,
): Promise<Cause | undefined> {
  const { replay, programs, programsBegin = 0 } = evidence.seen;
  await replay.seek(end);
  for (const field of junkFields(tables).slice(0, MAX_EXAMINED)) {
    const physical = tables.physical(field);
    const fill = await lastChange(replay, programs.kernel, { physical, bits: ~0 }, [
      programsBegin,
      end,
    ]);
    await replay.seek(fill ? fill.step + 1 : programsBegin);
    const value = hex(tables.bytes(field).readUInt32LE());
    let step: number | undefined;
    replay.machine.setWatchpoints([
      { address: physical, length: 1, read: true, write: false, physical: true },
    ]);
    await replay.runTo(end, (stop) => {
      const name = stop.reason === 'watchpoint' && programs.kernel?.functionAt(stop.eip)?.name;
      if (name && !name.startsWith('mem')) step = replay.machine.steps - 1;
      return step !== undefined;
    });
    replay.machine.setWatchpoints([]);
    if (step === undefined) continue;
    const line = `${field.name} was never set after its ${field.parent!.type!.name} was allocated. It still held the allocator's junk, ${value}, when it was read ${await new Teller(evidence).where(step)}.`;
    return { lines: [line], step };
  }
  return undefined;
}
