// Would a sleeper go on if it were woken now? Words that it tested may change for reasons that are
// none of its business, as a child's state does. So we try it: we go back to where it gave up the CPU,
// skip that call, and give the words their new values. The run itself is left as it was.

import { PAGE_SIZE, type Inspector } from '../../../gdbstub/arch/index.js';
import type { Replay } from '../replay.js';
import type { Read } from './reads.js';
import type { Sleep } from './sleepers.js';

const MAX_SINGLE_TRIES = 6;
/** Other threads may run in between. */
const MAX_STEPS = 2_000_000;
const CALL_LENGTHS = [2, 3, 4, 5, 6, 7];

const bytesOf = (value: number, size: number) =>
  new Uint8Array(BigInt64Array.of(BigInt(value)).buffer, 0, Math.min(size, 8));

function skipCall(cpu: Inspector, { pc }: Sleep['call']): boolean {
  const code = {
    read: (at: number, length: number) => cpu.read(at, length),
    holdsCode: () => true,
    functionAt: () => undefined,
  };
  const length = CALL_LENGTHS.find((each) => cpu.callBefore(code, pc + each) === pc);
  const register = cpu.registers.findLast(({ type }) => type === 'code_ptr');
  if (length === undefined || !register || cpu.linearPc() !== pc) return false;
  register.write(cpu.processor, bytesOf(pc + length, register.bits / 8));
  return true;
}

/** It goes on if it leaves the waiting function, or has changed one of the words when it sleeps again. */
function goesOn({ machine, cpus }: Replay, { call, waiter, tested }: Sleep): boolean {
  const words = () =>
    tested.map(({ physical, size }) => machine.readPhysical(physical, size).join());
  const watch = { read: false, write: true, physical: true };
  const atFirst = words();
  const written = new Set<number>();
  let before = atFirst;
  machine.setBreakpoints([call.pc, ...CALL_LENGTHS.map((length) => waiter.pc + length)]);
  machine.setWatchpoints(
    tested.map(({ physical, size }) => ({ ...watch, address: physical, length: size })),
  );
  try {
    for (;;) {
      const stop = machine.run({ untilStep: call.step + MAX_STEPS });
      if (stop.reason !== 'breakpoint' && stop.reason !== 'watchpoint') return false;
      const [cpu, now] = [cpus[stop.cpu], words()];
      const isOwn = Math.floor(cpu.linearSp() / PAGE_SIZE) === Math.floor(call.sp / PAGE_SIZE);
      if (isOwn && stop.reason === 'breakpoint') {
        return (
          cpu.linearPc() !== call.pc || [...written].some((index) => now[index] !== atFirst[index])
        );
      }
      for (const [index, word] of now.entries())
        if (isOwn && word !== before[index]) written.add(index);
      before = now;
    }
  } finally {
    machine.setBreakpoints([]);
    machine.setWatchpoints([]);
  }
}

/**
 * For a sleep that ended at `wokeAt`: the word whose value then would have sent the thread back to sleep,
 * had it tested again. `retests` if it does so anyway.
 */
export async function unmetWord(
  replay: Replay,
  sleep: Sleep,
  wokeAt: number,
): Promise<Read | 'retests' | undefined> {
  const { machine } = replay;
  const own = sleep.tested.filter(
    ({ frame, interruptsOn }) => frame === sleep.waiter && !interruptsOn,
  );
  if (own.length === 0) return undefined;
  const trial = async (step: number, change: (cpu: Inspector) => boolean) => {
    const cpu = await replay.seek(step);
    const real = machine.snapshot();
    const outcome = change(cpu) && goesOn(replay, sleep);
    machine.restore(real);
    return outcome;
  };
  if (!(await trial(sleep.call.step, (cpu) => skipCall(cpu, sleep.call)))) return 'retests';
  await replay.seek(wokeAt);
  const then = own.map((read) => ({
    ...read,
    value: Number(
      Buffer.concat([machine.readPhysical(read.physical, read.size)], 8).readBigInt64LE(),
    ),
  }));
  const passesWith = (reads: Read[]) =>
    trial(own[own.length - 1].step, () => {
      for (const { physical, value, size } of reads)
        machine.writePhysical(physical, bytesOf(value, size));
      return true;
    });
  if (await passesWith(then)) return undefined;
  // A sleep that no value avoids, as that of a condition variable, leaves the test to its caller.
  for (const read of then.toReversed().slice(0, MAX_SINGLE_TRIES)) {
    for (const value of [read.value + 1, 0].filter((each) => each !== read.value))
      if (await passesWith([...then, { ...read, value }])) return read;
  }
  return undefined;
}

/** The first of the changed words whose new value ends the wait, if the old values do not. */
export async function decisiveWord(
  replay: Replay,
  sleep: Sleep,
  changed: Read[],
): Promise<Read | undefined> {
  const { machine } = replay;
  const end = machine.snapshot();
  const now = changed.map(({ physical, size }) =>
    Uint8Array.from(machine.readPhysical(physical, size)),
  );
  await replay.seek(sleep.call.step);
  const asleep = machine.snapshot();
  const isEnough = (renewed: Read[]) => {
    machine.restore(asleep);
    for (const [index, read] of changed.entries()) {
      machine.writePhysical(
        read.physical,
        renewed.includes(read) ? now[index] : bytesOf(read.value, read.size),
      );
    }
    return skipCall(replay.cpus[sleep.thread.cpu], sleep.call) && goesOn(replay, sleep);
  };
  const singles = changed.slice(0, MAX_SINGLE_TRIES);
  const decisive =
    isEnough(changed) && !isEnough([]) ? singles.find((read) => isEnough([read])) : undefined;
  machine.restore(end);
  return decisive;
}
