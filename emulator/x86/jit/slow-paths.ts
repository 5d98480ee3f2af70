// What compiled code asks of the host when the fast tables have no answer. Each does to the TLB and
// the page table just what the interpreter would for the same access. If that upsets anything that
// the running region has already checked, it returns 0, which makes the region bail.

import { PAGE_SIZE } from '../../core/layout.js';
import { NO_CODE, type CodePages } from '../../jit/code-pages.js';
import * as fast from '../memory/fast-tables.js';
import { slotOf } from '../memory/fast-tables.js';
import type { Mmu } from '../memory/mmu.js';
import { refill } from '../memory/refill.js';
import { ACCESS_SIZE, ACCESS_USER, ACCESS_WRITE } from './convention.js';

export class SlowPaths {
  /** `windowFailed` hears of a region whose stack window can never open where its stack now is. */
  constructor(
    private readonly mmu: Mmu,
    private readonly codePages: CodePages,
    private readonly windowFailed: (region: number) => void,
  ) {}

  /** The physical address of an access, or -1 to bail. */
  private translate(linear: number, access: number): number {
    const { mmu } = this;
    const size = access & ACCESS_SIZE;
    if ((linear & 0xfff) + size > PAGE_SIZE) return -1;
    const { generation } = mmu.translator;
    const user = access & ACCESS_USER ? 1 : 0;
    const physical = mmu.unobserved(linear, size, (access & ACCESS_WRITE) !== 0, user);
    // What is about to be written may be read first.
    if (physical === -1 || mmu.watches.covers(linear >>> 0, physical >>> 0, size, false)) return -1;
    return mmu.translator.generation === generation ? physical : -1;
  }

  locate(linear: number, access: number): number {
    const plainRead = (access & ACCESS_WRITE) === 0;
    const found = plainRead ? refill(this.mmu, linear, access & ACCESS_USER ? 1 : 0) : 0;
    return found !== 0 ? found : this.locateFully(linear, access);
  }

  private locateFully(linear: number, access: number): number {
    const { mmu } = this;
    const physical = this.translate(linear, access);
    const size = access & ACCESS_SIZE;
    const write = (access & ACCESS_WRITE) !== 0;
    if (mmu.ram.contains(physical)) {
      const frame = write ? mmu.ram.frameOf(physical) : 0;
      if (frame !== 0 && this.codePages.isClaimed(frame, physical & 0xfff, size)) return 0;
      return (mmu.ram.locate(physical, size, write) - linear - 1) | 0;
    }
    const storage = physical !== -1 && access === 4 ? mmu.devices.storageOf(physical) : 0;
    if (storage === 0) return 0;
    mmu.tables.mapDeviceWord(linear, storage);
    return (storage - linear - 1) | 0;
  }

  /** `access` has the region's number above its low byte; `extent` is twice the span, plus 1 to write. */
  openWindow(linear: number, access: number, low: number, extent: number): number {
    const { i32 } = this.mmu.arena;
    const user = access & ACCESS_USER ? 1 : 0;
    if (this.translate(linear, access) === -1) return 0;
    if ((low & 0xfff) + (extent >> 1) <= PAGE_SIZE) {
      const entry = i32[slotOf(extent & 1 ? fast.WRITE_TABLE : fast.READ_TABLE, user, low)];
      if (entry !== 0 || i32[slotOf(fast.GUARDED_TABLE, user, low)] === 0) return entry;
    }
    this.windowFailed(access >> 8);
    return 0;
  }

  codePageAt(linear: number, user: number): number {
    const { mmu } = this;
    const { generation } = mmu.translator;
    const physical = mmu.unobserved(linear & ~0xfff, 0, false, user);
    if (!mmu.ram.contains(physical)) return NO_CODE;
    const page = this.codePages.find(mmu.ram.ensureFrame(physical), linear >>> 0, user);
    mmu.tables.set(fast.CODE_TABLE, user, linear, page);
    return mmu.translator.generation === generation ? page : NO_CODE;
  }
}
