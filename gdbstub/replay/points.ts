// All that gdb has asked to stop at, and whether a stop of the machine is one of those.

import type { GuestMachine, Stop, Watchpoint } from '../../emulator/index.js';
import { Signal, TargetError } from '../target.js';
import type { BreakpointKind, Breakpoints, Condition, WatchKind, Watchpoints } from '../target.js';
import { Claims, type Direction } from './claims.js';
import { CpuView } from './cpu-view.js';
import type { Hit } from './events.js';
import { hex } from './format.js';
import type { Programs } from './programs.js';
import type { Inspector, Trap } from '../arch/inspector.js';

const MOST_POINTS = 4096;

export class Points {
  /** The vectors that `monitor catch` has named. */
  readonly caught = new Set<number>();
  /** `monitor program`: for all breakpoints in user mode, and for single addresses. */
  program?: string;
  readonly programAt = new Map<number, string>();

  private readonly conditions: Record<BreakpointKind, Map<number, Condition | undefined>> = {
    software: new Map(),
    hardware: new Map(),
  };
  private readonly watches = new Map<string, Watchpoint>();
  /** A watchpoint on user memory belongs to the program that was running when it was set. */
  private watchOwners = new Map<string, string | undefined>();
  private readonly claims: Claims;
  private armed = { breakpoints: '', watchpoints: '' };
  /** What arm() was last asked for, while nothing has changed since. */
  private armedFor?: number | 'all' | 'nothing';

  constructor(
    private readonly machine: GuestMachine,
    private readonly cpus: Inspector[],
    private readonly programs?: Programs,
  ) {
    this.claims = new Claims(programs);
  }

  readonly breakpoints: Breakpoints = {
    insert: (kind, address, condition) => this.put(this.conditions[kind], address, condition),
    remove: (kind, address) => this.drop(this.conditions[kind], address),
  };

  readonly watchpoints: Watchpoints = {
    insert: (kind, address, length) => {
      const watchpoint = { address, length, read: kind !== 'write', write: kind !== 'read' };
      this.put(this.watches, watchKey(kind, address, length), watchpoint);
    },
    remove: (kind, address, length) => this.drop(this.watches, watchKey(kind, address, length)),
  };

  get empty(): boolean {
    return this.addresses().size + this.watches.size + this.caught.size === 0;
  }

  /** To be called as all threads are resumed, with the thread that gdb is looking at first. */
  review(
    threads: { thread: number; cpu: Inspector }[],
    direction: Direction,
    afterStep: boolean,
  ): void {
    this.claims.review(this.addresses(), threads, direction, afterStep);
    const { cpu } = threads[0];
    const owners = [...this.watches].map(([key, { address }]) => {
      if (this.watchOwners.has(key)) return [key, this.watchOwners.get(key)] as const;
      return [
        key,
        cpu.walk(address).user ? this.programs?.running(cpu.processor)[0] : undefined,
      ] as const;
    });
    this.watchOwners = new Map(owners);
  }

  /** Makes the machine stop at these points, and at the address `also`. */
  arm(also?: number): void {
    if (this.armedFor === (also ?? 'all')) return;
    const addresses = this.addresses();
    if (also !== undefined) addresses.add(also);
    this.install([...addresses].sort(), [...this.watches.values()]);
    this.armedFor = also ?? 'all';
  }

  disarm(): void {
    if (this.armedFor !== 'nothing') this.install([], []);
    this.armedFor = 'nothing';
  }

  /** The machine has just stopped with `stop`. */
  hitOf(stop: Stop): Hit | undefined {
    if (stop.reason === 'breakpoint') return this.breakpointHit(stop.cpu, stop.address);
    if (stop.reason !== 'watchpoint') return undefined;
    const cpu = this.cpus[stop.cpu];
    const { address, length, read, write } = stop.watchpoint;
    const watch = read && write ? 'access' : read ? 'read' : 'write';
    const inUserMemory = cpu.paging() && cpu.walk(address).user;
    const owner =
      this.watchOwners.get(watchKey(watch, address, length)) ??
      (inUserMemory ? this.program : undefined);
    if (!this.runs(cpu, owner)) return undefined;
    return { kind: 'watchpoint', step: this.machine.steps - 1, cpu: stop.cpu, watch, address };
  }

  /** The machine is about to deliver `trap`. */
  hitOfTrap({ cpu, vector, kind, errorCode, address }: Trap): Hit | undefined {
    if (!this.caught.has(vector)) return undefined;
    const exceptions = kind === 'exception' ? this.cpus[cpu].exceptions : [];
    const exception = exceptions.find((each) => each.vector === vector);
    const details = [
      `CPU ${cpu}: ${exception?.name ?? `${kind} interrupt`} (vector ${vector})`,
      errorCode !== undefined && `error code 0x${errorCode.toString(16)}`,
      address !== undefined && `address ${hex(address)}`,
    ];
    const message = details.filter(Boolean).join(', ');
    const signal = exception?.signal ?? Signal.none;
    return { kind: 'trap', step: this.machine.steps, cpu, signal, message };
  }

  /** gdb has been told of this hit. */
  reported(hit: Hit): void {
    if (hit.kind === 'breakpoint' && hit.thread !== undefined) this.claims.release(hit.address);
  }

  private breakpointHit(index: number, address: number): Hit | undefined {
    const cpu = this.cpus[index];
    const claim = this.claims.at(address);
    const claimed = claim?.flow.isOn(cpu) ? claim : undefined;
    if (claim?.exclusive && !claimed) return undefined;
    const breakpoint = (['software', 'hardware'] as const).find((kind) => {
      const conditions = this.conditions[kind];
      return conditions.has(address) && (conditions.get(address)?.(new CpuView(cpu)) ?? true);
    });
    if (!breakpoint) return undefined;
    const program = this.programAt.get(address) ?? (cpu.inUserMode() ? this.program : undefined);
    if (!claimed?.internal && !this.runs(cpu, program)) return undefined;
    const step = this.machine.steps;
    return { kind: 'breakpoint', step, cpu: index, breakpoint, address, thread: claimed?.thread };
  }

  private runs(cpu: Inspector, program: string | undefined): boolean {
    return program === undefined || this.programs!.running(cpu.processor).includes(program);
  }

  private addresses(): Set<number> {
    return new Set([...this.conditions.software.keys(), ...this.conditions.hardware.keys()]);
  }

  /** gdb takes all its points out at each stop and puts them back, which need not cost the JIT. */
  private install(addresses: number[], watchpoints: Watchpoint[]): void {
    const wanted = { breakpoints: addresses.join(), watchpoints: JSON.stringify(watchpoints) };
    if (wanted.breakpoints !== this.armed.breakpoints) this.machine.setBreakpoints(addresses);
    if (wanted.watchpoints !== this.armed.watchpoints) this.machine.setWatchpoints(watchpoints);
    this.armed = wanted;
  }

  private put<K, V>(points: Map<K, V>, key: K, value: V): void {
    if (points.size >= MOST_POINTS && !points.has(key)) throw new TargetError('too many points');
    points.set(key, value);
    this.armedFor = undefined;
  }

  private drop<K>(points: Map<K, unknown>, key: K): void {
    points.delete(key);
    this.armedFor = undefined;
  }
}

function watchKey(kind: WatchKind, address: number, length: number): string {
  return `${kind} ${address} ${length}`;
}
