// The address spaces that CPUs have loaded, and the pages in each, to tell when a free leaves a page
// mapped. What is remembered may be out of date, so the real page table has the last word.

import type { GuestMachine } from '../../../emulator/index.js';
import type { Inspector } from '../../../gdbstub/arch/index.js';
import type { Life, Misuse, PageEvent, Sharing, Space } from './life.js';

/** More than a process table holds. Leaked ones would pile up. */
const MOST_SPACES = 128;
const MOST_MAPPINGS = 3;
/** A table is read again once the allocations since then could have changed this part of it. */
const REREAD_PART = 1 / 8;

export class Spaces {
  private readonly byRoot = new Map<number, Space>();
  /** By page: the latest since it was allocated. */
  private readonly sharings = new Map<number, Sharing>();
  private allocations = 0;

  constructor(
    private readonly machine: GuestMachine,
    private readonly cpu: Inspector,
    private readonly lives: ReadonlyMap<number, Life>,
  ) {}

  get(root: number): Space | undefined {
    return this.byRoot.get(root);
  }

  /** Those that map a page now. */
  holding(page: number): Space[] {
    return [...this.byRoot.values()].filter(
      (space) => space.pages.has(page) && this.isLive(space) && this.holds(space, page),
    );
  }

  /** A CPU has loaded this root. */
  load(root: number): Space {
    let space = this.byRoot.get(root);
    if (space) return space;
    space = { root, pages: new Map(), readAt: 0, suspects: new Map() };
    if (this.byRoot.set(root, space).size > MOST_SPACES) {
      const ended = [...this.byRoot.values()].find(({ task }) => task?.role === 'child');
      this.byRoot.delete(ended?.root ?? this.byRoot.keys().next().value!);
    }
    this.read(space);
    return space;
  }

  /** A program goes on in this space. Gives the frees that have left a page in it. */
  resume(space: Space): Misuse[] {
    if (this.allocations - space.readAt > space.pages.size * REREAD_PART) this.read(space);
    space.freedInUse = undefined;
    if (space.suspects.size === 0) return [];
    const left = [...space.suspects.values()].filter(({ page }) => this.holds(space, page));
    space.suspects.clear();
    return left.map((misuse) => ({ ...misuse, victim: space.task }));
  }

  freed(life: Life, at: PageEvent): void {
    for (const space of this.byRoot.values())
      if (space.pages.has(life.page)) this.suspect(space, life, at);
  }

  taken(page: number, at: PageEvent): void {
    this.allocations++;
    this.byRoot.delete(page);
    this.sharings.delete(page);
    for (const space of this.byRoot.values()) {
      const suspect = space.suspects.get(page);
      if (!suspect) continue;
      if (this.isLive(space) && this.holds(space, page)) {
        suspect.reused ??= [at];
      } else {
        space.suspects.delete(page);
        space.pages.delete(page);
      }
    }
  }

  private isLive({ root }: Space): boolean {
    return (this.lives.get(root)?.state ?? 'used') === 'used';
  }

  private suspect(space: Space, { page, freed, taken }: Life, at: PageEvent): void {
    if (space.suspects.has(page)) return;
    const linear = space.pages.get(page);
    space.suspects.set(page, {
      kind: 'mapped',
      page,
      at,
      freed,
      taken,
      linear,
      shared: this.sharings.get(page),
    });
  }

  private holds({ root, pages }: Space, page: number): boolean {
    const linear = pages.get(page);
    if (linear !== undefined) return this.cpu.walk(linear, root).physical === page;
    let found = false;
    this.cpu.visitPages(this.machine, root, (each) => (found ||= each === page));
    return found;
  }

  private read(space: Space): void {
    const isNew = space.pages.size === 0;
    const during = this.lives.get(space.root)?.taken?.during;
    const fork = isNew && during?.kind === 'call' && during.name === 'fork' ? during : undefined;
    space.pages.clear();
    space.readAt = this.allocations;
    this.cpu.visitPages(this.machine, space.root, (page, linear) => {
      space.pages.set(page, linear);
      const life = this.lives.get(page);
      if (fork && linear !== undefined && (life?.taken?.step ?? 0) < fork.step)
        this.sharings.set(page, { fork, root: space.root, linear, step: this.machine.steps });
      if (!life) return;
      const { state, freed, taken } = life;
      // A child that has not run yet got all its pages from its fork.
      const sinceFork = freed && freed.step > (fork?.returned?.step ?? Infinity);
      if (freed && (state === 'free' || sinceFork)) {
        this.suspect(space, { page, state, taken: state === 'free' ? taken : undefined }, freed);
        if (state === 'used' && taken) space.suspects.get(page)!.reused ??= [taken];
      }
      if (
        linear !== undefined &&
        (life.mappings ??= []).length < MOST_MAPPINGS &&
        life.mappings.every(({ root }) => root !== space.root)
      )
        life.mappings.push({ root: space.root, linear, step: this.machine.steps });
      life.space = space;
      life.isTable = linear === undefined;
    });
  }
}
