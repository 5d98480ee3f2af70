// A coordinator calls the roll, and each agent answers with its presence. The call is also how an
// agent learns of a coordinator of another release, whose jobs it never sees.
import * as nats from 'nats';
import { mismatchWith, ownIdentity, type Identity } from '../release.js';
import type { Connection } from './connection.js';
import * as names from './names.js';

const FIX = 'Install the same xv6farm on both.';

export function callRoll(connection: Connection): void {
  const { protocolVersion, release } = ownIdentity();
  const headers = nats.headers();
  headers.set(names.RELEASE_HEADER, release!);
  connection.publish(names.ROLL_CALL, String(protocolVersion), headers);
}

export function answerRollCalls(connection: Connection, answer: () => void): nats.Subscription {
  const named = new Set<string>();
  return connection.listen(names.ROLL_CALL, (call) => {
    answer();
    const caller: Identity = {
      protocolVersion: Number(call.string()),
      release: call.headers?.get(names.RELEASE_HEADER),
    };
    const mismatch = mismatchWith(caller, 'agent');
    if (!mismatch || named.has(mismatch)) return;
    named.add(mismatch);
    connection.warn(`a coordinator ${mismatch}. This agent takes no job from it. ${FIX}`);
  });
}

/** A coordinator of version 1 calls the roll only as it starts, so a later agent looks for its queue. */
export async function warnOfOldQueue(connection: Connection): Promise<void> {
  const has = (stream: string): Promise<boolean> =>
    connection.jsm.consumers.info(stream, names.JOBS_CONSUMER).then(
      () => true,
      () => false,
    );
  if (!(await has(names.V1_JOBS_STREAM)) || (await has(names.JOBS_STREAM))) return;
  const mismatch = mismatchWith({ protocolVersion: 1 }, 'agent');
  connection.warn(
    `a coordinator that has used ${connection.address} ${mismatch}. ` +
      `This agent takes no job from it. ${FIX}`,
  );
}
