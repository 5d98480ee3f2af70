// Apart from index.ts, so that whoever needs only the version does not load the emulator.

/** Changes whenever the same guest could take other steps: results and replays depend on it. */
export const ENGINE_VERSION = 'xv6farm-1';
