// Turns what the user gave into the NATS client's options. No message from here holds a secret.
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { checkServerIdentity, type PeerCertificate } from 'node:tls';
import { credsAuthenticator, type ConnectionOptions, type TlsOptions } from 'nats';
import type { NatsSettings } from '../broker.js';
import { FarmError } from '../errors.js';

/** `address` is the URL without its secrets. */
export function clientOptions(settings: NatsSettings): {
  options: ConnectionOptions;
  address: string;
} {
  const urls = settings.url.split(',').map(parseUrl);
  const options: ConnectionOptions = {
    servers: urls.map((url) => url.host),
    name: `xv6farm ${settings.role}`,
    inboxPrefix: `_INBOX.xv6farm.${settings.role}`,
    timeout: 10_000,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 250,
    pingInterval: 10_000,
    // Otherwise each request captures a stack, which doubles its cost.
    noAsyncTraces: true,
    ...credentials(settings, urls),
  };
  const { ca, cert, key } = settings;
  if (!cert !== !key) throw new FarmError('--nats-cert and --nats-key go together. Give both.');
  if (ca || cert || urls.some((url) => url.protocol === 'tls:')) {
    options.tls = { checkServerIdentity: identityCheck(urls) } as TlsOptions;
    if (ca) options.tls.ca = read(ca, '--nats-ca');
    if (cert) options.tls.cert = read(cert, '--nats-cert');
    if (key) options.tls.key = read(key, '--nats-key');
  }
  return { options, address: urls.map((url) => `${url.protocol}//${url.host}`).join(',') };
}

/** The client would check a server that is given by its address as if it were named `localhost`. */
function identityCheck(urls: URL[]): (name: string, cert: PeerCertificate) => Error | undefined {
  const hosts = urls.map((url) => url.hostname.replace(/^\[|\]$/g, ''));
  const addresses = hosts.filter((host) => isIP(host));
  return (name, cert) => {
    const isAddress = name === 'localhost' && !hosts.includes(name) && addresses.length > 0;
    const faults = (isAddress ? addresses : [name]).map((each) => checkServerIdentity(each, cert));
    return faults.includes(undefined) ? undefined : faults[0];
  };
}

function parseUrl(text: string): URL {
  const full = text.includes('://') ? text.trim() : `nats://${text.trim()}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  // A password with an unescaped `/`, `?` or `#` ends the host early, and would be shown as it.
  const plain = url && url.pathname.length <= 1 && !url.search && !url.hash;
  if (plain && url.hostname && ['nats:', 'tls:'].includes(url.protocol)) return url;
  throw new FarmError('--nats must be like nats://HOST:PORT or tls://HOST:PORT.');
}

function credentials(settings: NatsSettings, urls: URL[]): ConnectionOptions {
  const inUrl = urls.find((url) => url.username);
  if (inUrl) {
    const [user, pass] = [inUrl.username, inUrl.password].map(unescape);
    if (pass) return { user, pass };
    return settings.password ? { user, pass: settings.password } : { token: user };
  }
  const { creds, token, user, password } = settings;
  if ([creds, token, user].filter(Boolean).length > 1) {
    throw new FarmError(
      'give only one of a NATS credentials file, token and user. ' +
        'Look in the environment too: NATS_CREDS, NATS_TOKEN, NATS_USER.',
    );
  }
  if (password && !user) throw new FarmError('a NATS password needs a user. Add --nats-user.');
  if (!creds) return token ? { token } : user ? { user, pass: password } : {};
  const authenticator = credsAuthenticator(Buffer.from(read(creds, '--nats-creds')));
  try {
    authenticator('nonce');
  } catch {
    throw new FarmError(`${creds} is not a NATS credentials file: it needs a JWT and a seed.`);
  }
  return { authenticator };
}

function unescape(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function read(path: string, flag: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw new FarmError(`cannot read the file given as ${flag} (${code}).`);
  }
}
