// Who may see the dashboard. It shows hidden cases and every student's work, and any page in the
// instructor's browser, or any user of the same machine, can reach a port on loopback.

import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';

/** Any port, for a forwarded one. Another name means that somebody's DNS points at loopback. */
const LOOPBACK_HOST = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i;

const digest = (text: string): Buffer => createHash('sha256').update(text).digest();

/** Why the request is refused, if it is. */
export function refusalOf(
  { headers: { host = '', origin } }: IncomingMessage,
  given: string,
  token: string,
): string | undefined {
  if (!LOOPBACK_HOST.test(host)) return 'The dashboard answers only as 127.0.0.1 or localhost.';
  if (origin !== undefined && origin !== `http://${host}`) {
    return 'The dashboard answers only its own page.';
  }
  if (!timingSafeEqual(digest(given), digest(token))) {
    return 'The token is missing or out of date. Open the whole address that xv6farm printed.';
  }
  return undefined;
}
