// Says why the target stopped.

import { hexByte } from '../packets/framing.js';
import type { Session } from '../session.js';
import type { StopCause } from '../target.js';

const BREAKPOINT_REASONS = { software: 'swbreak', hardware: 'hwbreak' };
const WATCH_REASONS = { write: 'watch', read: 'rwatch', access: 'awatch' };

export function stopReply(session: Session): string {
  const stop = session.lastStop;
  if ('exit' in stop) return 'W' + hexByte(stop.exit & 0xff);
  const cause = stop.cause ? describe(stop.cause, session.peerFeatures) : '';
  return `T${hexByte(stop.signal)}${cause}thread:${stop.thread.toString(16)};`;
}

function describe(cause: StopCause, peerFeatures: Set<string>): string {
  switch (cause.kind) {
    case 'breakpoint': {
      const reason = BREAKPOINT_REASONS[cause.breakpoint];
      return peerFeatures.has(`${reason}+`) ? `${reason}:;` : '';
    }
    case 'watchpoint':
      return `${WATCH_REASONS[cause.watch]}:${BigInt.asUintN(64, BigInt(cause.address)).toString(16)};`;
    case 'history':
      return `replaylog:${cause.edge};`;
  }
}
