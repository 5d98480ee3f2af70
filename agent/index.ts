// The agent does the work. Each part is loaded when it is first wanted: start-up time is much of a
// regrade, and of every case that starts `xv6farm qemu`.
export type { GuestOutcome } from './guest/index.js';
export const loadGuest = (): Promise<typeof import('./guest/index.js')> =>
  import('./guest/index.js');
export const loadDebug = (): Promise<typeof import('./debug/index.js')> =>
  import('./debug/index.js');
export const loadService = (): Promise<typeof import('./service/index.js')> =>
  import('./service/index.js');
export const loadFork = (): Promise<typeof import('./service/fork.js')> =>
  import('./service/fork.js');
export const loadRunner = (): Promise<typeof import('./shard/index.js')> =>
  import('./shard/index.js');
export const loadSandbox = (): Promise<typeof import('./sandbox/index.js')> =>
  import('./sandbox/index.js');
export const loadBuild = (): Promise<typeof import('./build/index.js')> =>
  import('./build/index.js');
export const loadArchitectures = (): Promise<typeof import('./arch/index.js')> =>
  import('./arch/index.js');
export const loadCache = (): Promise<typeof import('./cache/index.js')> =>
  import('./cache/index.js');
export type { CommandResult, Sandbox } from './sandbox/index.js';
export type { Agent } from './service/index.js';
