// Follows every page through a replay: breakpoints in the allocator tell when it is taken and freed,
// and a watch on the free pages tells who touches one. It takes no trace, since most of the stores of
// a kernel that runs out of memory only fill pages.

import type { Stop, Watchpoint } from '../../../emulator/index.js';
import type { Inspector } from '../../../gdbstub/arch/index.js';
import type { Programs } from '../../guest/programs.js';
import type { Replay } from '../replay.js';
import type { Call, Fault, Task } from '../events.js';
import { KERNEL_BASE, type Tasks } from '../tasks.js';
import { freePages, registerValue, type Allocator } from './allocator.js';
import { pageFloor, PageSet, type KernelMemory } from './kernel-memory.js';
import { newLife, type Life, type Misuse, type PageEvent } from './life.js';
import { Spaces } from './spaces.js';
import { StaleWrites } from './stale-writes.js';

const MOST_MISUSES = 200;

export class Ledger {
  readonly lives = new Map<number, Life>();
  readonly misuses: Misuse[] = [];
  readonly spaces: Spaces;
  /** The last allocation that failed. */
  ranOut?: PageEvent;
  /** A page has two owners. Whatever follows is only a consequence, so the ledger ends there. */
  isCorrupt = false;
  /** The stops and the returns to user mode so far. */
  events = 0;

  private readonly watched: PageSet;
  private readonly watch: Watchpoint;
  private readonly entries = new Map<number, 'allocate' | 'free'>();
  private readonly breakpoints: Set<number>;
  /** The latest calls of the allocator, by the page of their stack. */
  private readonly allocating = new Map<number, PageEvent>();
  private readonly freeing = new Map<number, { page: number; at: PageEvent }>();
  private readonly stale: StaleWrites;
  /** The first page whose link each instruction has read. */
  private readonly linkReaders = new Map<number, number>();
  private lastStale = { step: -Infinity, linear: 0 };

  constructor(
    readonly replay: Replay,
    readonly programs: Programs,
    readonly memory: KernelMemory,
    readonly allocator: Allocator,
    readonly tasks: Tasks,
  ) {
    this.spaces = new Spaces(replay.machine, replay.cpus[0], this.lives);
    this.stale = new StaleWrites(this.tasks, (misuse) => this.report(misuse));
    this.watched = new PageSet(memory.heap);
    this.watch = { ...memory.heap, read: true, write: true, physical: true, frames: this.watched };
    for (const { address } of allocator.allocate) this.entries.set(address, 'allocate');
    for (const { address } of allocator.free) this.entries.set(address, 'free');
    this.breakpoints = new Set([...this.entries.keys(), ...allocator.pushes.keys()]);
  }

  /** From now on the caller must pass on the machine's stops and events. */
  begin(): void {
    this.replay.machine.setBreakpoints(this.breakpoints);
  }

  end(): void {
    this.replay.machine.setBreakpoints([]);
    this.replay.machine.setWatchpoints([]);
  }

  isInAllocator(address: number): boolean {
    const symbol = this.memory.kernel.functionAt(address);
    return !!symbol && (this.allocator.allocate.has(symbol) || this.allocator.free.has(symbol));
  }

  private event(cpu: Inspector, site: number, step = this.replay.machine.steps): PageEvent {
    const { tasks } = this;
    // One that exits may have left its address space by now.
    const task = tasks.on(cpu) ?? tasks.all.find((each) => tasks.isOnStackOf(cpu, each));
    const printed = this.replay.machine.consoleBytes;
    return { step, printed, cpu: cpu.index, site, task, during: task?.open };
  }

  private lifeOf(page: number): Life {
    let life = this.lives.get(page);
    if (!life) this.lives.set(page, (life = newLife(page)));
    return life;
  }

  /** The free list itself must agree, so that a way out of it that we do not know blames nobody. */
  private isFree(page: number): boolean {
    const life = this.lives.get(page);
    if (!life?.freed || life.state === 'used') return false;
    for (const each of freePages(this.memory, this.allocator)) if (each === page) return true;
    life.state = 'used';
    life.taken = life.freed = undefined;
    return false;
  }

  private report(misuse: Misuse): void {
    const life = this.lifeOf(misuse.page);
    if (life.misuse || this.misuses.length === MOST_MISUSES) return;
    this.misuses.push((life.misuse = misuse));
  }

  onStop(stop: Stop): boolean {
    this.events++;
    if (stop.reason === 'watchpoint') this.onTouch(stop);
    if (stop.reason !== 'breakpoint') return stop.reason === 'reset';
    const cpu = this.replay.cpus[stop.cpu];
    const [entry, push] = [this.entries.get(stop.address), this.allocator.pushes.get(stop.address)];
    const stack = pageFloor(cpu.sp());
    if (entry === 'allocate') this.onAllocate(cpu, stack);
    else if (entry === 'free') this.onFree(cpu, stack);
    else if (push) this.onPush(cpu, stack, registerValue(cpu, push[0]));
    else if (this.allocating.get(stack)?.site === stop.address) this.onAllocated(cpu, stack);
    return false;
  }

  private onAllocate(cpu: Inspector, stack: number): void {
    const { returnsTo } = cpu.entered();
    if (this.isInAllocator(returnsTo)) return;
    this.allocating.set(stack, this.event(cpu, returnsTo));
    if (this.breakpoints.has(returnsTo)) return;
    this.replay.machine.setBreakpoints(this.breakpoints.add(returnsTo));
  }

  private onAllocated(cpu: Inspector, stack: number): void {
    const [at, result] = [this.allocating.get(stack)!, cpu.pointerResult()];
    this.allocating.delete(stack);
    if (result === 0) this.ranOut = at;
    const page = this.memory.pageAt(result);
    if (page === undefined) return;
    const life = this.lifeOf(page);
    const { misuse, state, taken } = life;
    if (state === 'used' && taken) {
      if (misuse?.kind === 'double-free') misuse.reused ??= [taken, at];
      this.isCorrupt = true;
    } else if (misuse?.kind === 'mapped' && this.spaces.holding(page).length > 0) {
      misuse.reused ??= [at];
    } else if (misuse?.kind !== 'double-free') {
      life.misuse = undefined;
    }
    this.spaces.taken(page, at);
    this.watched.delete(page);
    life.state = 'used';
    life.taken = at;
    life.spared = life.space = life.mappings = life.freeCalls = undefined;
  }

  /** The page may be filled with junk next, after which the kernel may not get as far as the push. */
  private onFree(cpu: Inspector, stack: number): void {
    const { argument, returnsTo } = cpu.entered();
    const page = this.memory.pageAt(argument);
    if (page === undefined) return;
    const [at, life] = [this.event(cpu, returnsTo), this.lifeOf(page)];
    this.freeing.set(stack, { page, at });
    life.spared = at;
    (life.freeCalls ??= []).push(at.step);
    const facts = { page, at, freed: life.freed, taken: life.taken };
    if (this.isFree(page)) this.report({ kind: 'double-free', ...facts });
    const top = cpu.walk(cpu.linearSp()).physical;
    if (top !== undefined && pageFloor(top) === page) this.report({ kind: 'stack', ...facts });
    const space = this.spaces.get(cpu.addressSpace());
    if (space?.pages.has(page) && space.pages.get(page) === undefined)
      space.freedInUse ??= { kind: 'loaded', ...facts };
  }

  private onPush(cpu: Inspector, stack: number, pointer: number): void {
    const page = this.memory.pageAt(pointer);
    const call = this.freeing.get(stack);
    this.freeing.delete(stack);
    if (page === undefined) return;
    const life = this.lifeOf(page);
    // Without a call, it is the allocator that moves a free page.
    if (call?.page !== page) return void (life.state = 'unknown');
    this.spaces.freed(life, call.at);
    life.state = 'free';
    life.freed = call.at;
    life.spared = undefined;
    const user = this.replay.cpus.find((each) => each.paging() && each.addressSpace() === page);
    if (user) this.reportLoaded(page, user === cpu ? undefined : user);
    this.watched.add(page);
    this.replay.machine.setWatchpoints([this.watch]);
  }

  private reportLoaded(page: number, other?: Inspector): void {
    const { freed, taken } = this.lives.get(page)!;
    const space = this.spaces.get(page);
    const victim = other && space?.task;
    this.report({ kind: other ? 'mapped' : 'loaded', page, at: freed!, taken, victim });
  }

  private onTouch({ cpu: index, address, write, eip }: Stop & { reason: 'watchpoint' }): void {
    const { machine, cpus } = this.replay;
    const [cpu, page] = [cpus[index], pageFloor(address)];
    const life = this.lives.get(page)!;
    const inKernel = !cpu.inUserMode();
    const readsLink = inKernel && !write && address - page < this.memory.wordBytes;
    // Anyone may count the free pages, and so read their links. But a lock may be at that place too.
    if (readsLink && !this.linkReaders.has(eip)) this.linkReaders.set(eip, page);
    if (readsLink && this.linkReaders.get(eip) === page && !this.isInAllocator(eip)) return;
    this.watched.delete(page);
    const callers = inKernel && !readsLink ? cpu.backtrace(this.memory.kernel, eip) : [];
    if (readsLink || callers.some((each) => this.isInAllocator(each))) {
      life.state = 'unknown';
      return;
    }
    if (life.misuse) life.misuse.touched = true;
    if (life.misuse || !this.isFree(page)) return;
    const at = this.event(cpu, eip, machine.steps - 1);
    const linear = this.lastStale.step >= at.step ? this.lastStale.linear : undefined;
    this.report({ kind: 'use', page, at, freed: life.freed, taken: life.taken, write, linear });
  }

  onLoad(cpu: Inspector): void {
    const root = cpu.addressSpace();
    if (this.isFree(root)) this.reportLoaded(root, cpu);
    else this.spaces.load(root);
  }

  /** After a return to user mode, from `open`. */
  onResume(cpu: Inspector, task: Task | undefined, open: Call | Fault | undefined): void {
    const space = this.spaces.load(cpu.addressSpace());
    this.events++;
    space.task = task;
    for (const misuse of this.spaces.resume(space)) this.report(misuse);
    if (open?.kind === 'call' && open.name === 'fork' && open.returned) this.stale.forked(open);
    this.stale.resumed(cpu, space.task);
  }

  onStale(cpu: Inspector, linear: number, write: boolean): void {
    if (linear >= KERNEL_BASE && !cpu.inUserMode()) return;
    this.lastStale = { step: this.replay.machine.steps, linear };
    if (write) this.stale.wrote(cpu, linear, this.event(cpu, cpu.pc()));
  }
}
