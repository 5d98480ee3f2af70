// Apart from index.ts, so that whoever needs only the version does not load the emulator.

/** Changes whenever the same guest could take other steps: results and replays depend on it. */
export const ENGINE_VERSION = 'xv6farm-1';
/** The same for the RISC-V machine. */
export const RISCV_ENGINE_VERSION = 'xv6farm-riscv64-1';

const [major, minor] = process.versions.v8.split('.').map(Number);

/**
 * What this version of V8 wants in order to run guests at full speed. With branch hints it keeps
 * spills and slow paths out of hot loops, and until 13.6 it ignores them without a flag. Flags bind a
 * whole process, so only our own programs set them.
 */
export const V8_FLAGS = [
  ...(major < 13 || (major === 13 && minor < 6) ? ['--experimental-wasm-branch-hinting'] : []),
  // Optimising JavaScript sooner, and in smaller pieces, takes a fifth off a short run on several CPUs.
  // Copying a region's loops only makes TurboFan slower.
  // Node refuses a flag that it does not know, so only the version that was measured gets these.
  ...(major === 11 && minor === 3
    ? [
        '--interrupt-budget=66000',
        '--max-inlined-bytecode-size-cumulative=200',
        '--no-wasm-loop-unrolling',
        '--no-wasm-loop-peeling',
      ]
    : []),
];
