// Guest records: what is kept of a run so that it can be made again, step for step.

import type { ObservableMachine } from '../../gdbstub/arch/index.js';
import type { GuestRecord, NamedBlob } from '../../protocol/index.js';
import { architectureOfFlags, guestArchitecture } from '../arch/index.js';
import { createMachine, guestConfig, imageDigest, type GuestConfig } from './config.js';
import { parseQemuFlags } from './flags.js';
import type { GuestOutcome } from './guest.js';

export type ReadBlob = (digest: string) => Promise<Uint8Array> | Uint8Array;

/** The caller stores the blobs: `outcome.config.disks`, under `imageDigest`, and the programs. */
export function guestRecord(
  outcome: GuestOutcome,
  flags: readonly string[],
  programs: NamedBlob[],
): GuestRecord {
  const { config, ending, steps, instructions, resets } = outcome;
  return {
    flags: [...flags],
    cpus: config.cpus,
    memoryMib: config.memoryMiB,
    seed: config.seed,
    engineVersion: guestArchitecture(config.arch).engineVersion,
    disks: config.disks.map((disk) => (disk ? imageDigest(disk) : '')),
    programs,
    input: outcome.inputLog,
    console: outcome.console,
    ending: ending.kind,
    endingDetail: ending.kind === 'quit' ? '' : ending.message,
    steps,
    instructions,
    resets,
  };
}

export async function recordedConfig(record: GuestRecord, read: ReadBlob): Promise<GuestConfig> {
  const disks = await Promise.all(
    record.disks.map(async (digest) => (digest ? read(digest) : undefined)),
  );
  const devices =
    record.flags.length > 0 && guestConfig(parseQemuFlags(record.flags), 0, () => new Uint8Array());
  return { ...devices, cpus: record.cpus, memoryMiB: record.memoryMib, seed: record.seed, disks };
}

/** A machine at power-on that, run to `record.steps`, does all that the recorded guest did. */
export async function replayMachine(
  record: GuestRecord,
  read: ReadBlob,
): Promise<ObservableMachine> {
  const machine = await createMachine(await recordedConfig(record, read));
  machine.inputLog = record.input.map(({ step, byte }) => ({ step, byte }));
  return machine;
}

export function replayWarning(record: GuestRecord): string | undefined {
  const { engineVersion } = architectureOfFlags(record.flags);
  if (record.engineVersion === engineVersion) return undefined;
  return `this guest ran on engine ${record.engineVersion}, not ${engineVersion}, so its replay may differ`;
}
