// What the way in which a guest ended means for a case that does not pass.
import type { GuestEnding, GuestRecord } from './generated/messages.js';

export type GuestFault = 'crashed' | 'timeout' | 'farm-error';

/** Absent for an orderly end. */
export const FAULT_OF_ENDING: Partial<Record<GuestEnding, GuestFault>> = {
  panic: 'crashed',
  reset: 'crashed',
  timeout: 'timeout',
  'output-limit': 'timeout',
  unsupported: 'farm-error',
};

/** A guest that reset on the way has crashed, however it ended, unless the emulator failed it. */
export function faultOf(guest: Pick<GuestRecord, 'ending' | 'resets'>): GuestFault | undefined {
  const fault = FAULT_OF_ENDING[guest.ending];
  return guest.resets > 0 && fault !== 'farm-error' ? 'crashed' : fault;
}

/** Whether it crashed or ran out of its budget. */
export function endedBadly(guest: Pick<GuestRecord, 'ending' | 'resets'>): boolean {
  return guest.resets > 0 || (faultOf(guest) ?? 'farm-error') !== 'farm-error';
}
