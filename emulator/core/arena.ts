// The linear memory that holds all of a guest's state, and its snapshots.
//
// Parts of the machine keep their registers in views from `ints`, `floats` and `bytes`, never in
// fields, so no part needs code to save itself. Whoever writes to a frame calls `touch` first.

import { DIRTY, FRAMES, MiB, PAGE_SIZE, STATE } from './layout.js';
import { Unsupported } from './unsupported.js';

const WASM_PAGE = 65536;
/** Host addresses must stay positive 32-bit integers. */
const MAX_FRAME_BYTES = 1280 * MiB;
/**
 * One cache line lies between frames. Guests keep headers and links at the same offset in many
 * pages, and aligned frames would put them all in the same few sets of the host's caches.
 */
const GAP = 64;
const ZERO_PAGE = new Uint8Array(PAGE_SIZE);

/** Pages are never changed once saved, so snapshots share those that they have in common. */
export interface ArenaSnapshot {
  readonly state: readonly Uint8Array[];
  readonly frames: readonly Uint8Array[];
  /** The memory that this snapshot added to the one before it. */
  readonly bytes: number;
}

export class Arena {
  readonly memory: WebAssembly.Memory;
  readonly u8: Uint8Array;
  readonly u16: Uint16Array;
  readonly i32: Int32Array;
  readonly view: DataView;
  /** By the host page in which a frame starts: it may differ from `base`. */
  readonly dirty: Uint8Array;
  private stateEnd = STATE;
  private readonly frameCount: Int32Array;
  /** The first frames hold the tables, and have no gaps. */
  private tableFrames = 0;
  private base: ArenaSnapshot = { state: [], frames: [], bytes: 0 };

  constructor(private readonly frameBytes: number) {
    this.frameBytes = Math.min(frameBytes, MAX_FRAME_BYTES);
    // The spare page lets a reader look a few bytes past the last frame.
    const size = Math.ceil(this.addressOf(this.frameBytes / PAGE_SIZE) / WASM_PAGE) + 1;
    this.memory = new WebAssembly.Memory({ initial: size, maximum: size });
    const { buffer } = this.memory;
    this.u8 = new Uint8Array(buffer);
    this.u16 = new Uint16Array(buffer);
    this.i32 = new Int32Array(buffer);
    this.view = new DataView(buffer);
    this.dirty = new Uint8Array(buffer, DIRTY, buffer.byteLength / PAGE_SIZE);
    this.frameCount = this.ints(1);
  }

  ints(count: number): Int32Array {
    return new Int32Array(this.memory.buffer, this.reserve(count * 4), count);
  }

  floats(count: number): Float64Array {
    return new Float64Array(this.memory.buffer, this.reserve(count * 8), count);
  }

  bytes(count: number): Uint8Array {
    return new Uint8Array(this.memory.buffer, this.reserve(count), count);
  }

  private reserve(bytes: number): number {
    const address = this.stateEnd;
    this.stateEnd += (bytes + 7) & ~7;
    if (this.stateEnd > FRAMES) throw new Error('the machine state has outgrown its area');
    return address;
  }

  /** A zeroed table, too large to compare at each snapshot. Only for use before the first `frame`. */
  table(bytes: number): number {
    if (this.frameCount[0] > this.tableFrames) throw new Error('tables come before frames');
    this.tableFrames += Math.ceil(bytes / PAGE_SIZE);
    return this.takeFrames(Math.ceil(bytes / PAGE_SIZE));
  }

  /** A new page that is filled with one byte. */
  frame(fill: number): number {
    const address = this.takeFrames(1);
    this.touch(address);
    this.u8.fill(fill, address, address + PAGE_SIZE);
    return address;
  }

  private takeFrames(count: number): number {
    const first = this.frameCount[0];
    if ((first + count) * PAGE_SIZE > this.frameBytes) {
      throw new Unsupported(`more than ${this.frameBytes >> 20} MiB of memory and disk in use`);
    }
    this.frameCount[0] += count;
    return this.addressOf(first);
  }

  private addressOf(frame: number): number {
    return FRAMES + frame * PAGE_SIZE + Math.max(0, frame - this.tableFrames) * GAP;
  }

  /** Takes the start of a frame, or any address in a table. */
  touch(address: number): void {
    this.dirty[address >>> 12] = 1;
  }

  private page(address: number): Uint8Array {
    return this.u8.subarray(address, address + PAGE_SIZE);
  }

  snapshot(): ArenaSnapshot {
    let bytes = 0;
    const save = (address: number, before: Uint8Array = ZERO_PAGE): Uint8Array => {
      const page = this.page(address);
      if (Buffer.compare(page, before) === 0) return before;
      bytes += PAGE_SIZE;
      return page.slice();
    };
    const state: Uint8Array[] = [];
    for (let address = STATE; address < this.stateEnd; address += PAGE_SIZE) {
      state.push(save(address, this.base.state[state.length]));
    }
    const frames = new Array<Uint8Array>(this.frameCount[0]);
    for (let i = 0; i < frames.length; i++) {
      const before = this.base.frames[i] ?? ZERO_PAGE;
      const address = this.addressOf(i);
      frames[i] = this.dirty[address >>> 12] ? save(address, before) : before;
    }
    return this.rebase({ state, frames, bytes: bytes + 8 * (state.length + frames.length) });
  }

  /** Goes back, or forward, to a snapshot. Returns the frames that it has rewritten or freed. */
  restore(snapshot: ArenaSnapshot): number[] {
    const changed: number[] = [];
    const { frames } = snapshot;
    for (let i = frames.length; i < this.frameCount[0]; i++) changed.push(this.addressOf(i));
    snapshot.state.forEach((page, i) => {
      const address = STATE + i * PAGE_SIZE;
      if (Buffer.compare(this.page(address), page) !== 0) this.u8.set(page, address);
    });
    for (let i = 0; i < frames.length; i++) {
      const address = this.addressOf(i);
      if (!this.dirty[address >>> 12] && this.holds(i, frames[i])) continue;
      this.u8.set(frames[i], address);
      changed.push(address);
    }
    this.rebase(snapshot);
    return changed;
  }

  /** Whether a frame that has not been touched is known to equal `page`. */
  private holds(frame: number, page: Uint8Array): boolean {
    const { frames } = this.base;
    return frame < frames.length && frames[frame] === page;
  }

  private rebase(snapshot: ArenaSnapshot): ArenaSnapshot {
    this.base = snapshot;
    this.dirty.fill(0);
    return snapshot;
  }
}
