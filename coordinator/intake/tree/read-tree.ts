// Turns one submission into the files to grade. It finds the tree and lays it over the base. If that
// is the untouched starter, the work must be somewhere else, and is looked for. Last, every source
// file and patch that the tree does not account for is named in a flag.

import type { Flag } from '../../../protocol/index.js';
import type { ArchiveTools } from '../files/archive.js';
import { Draft } from './draft.js';
import type { NameDecoder } from '../encoding.js';
import { chooseTree, findTree, listed, NoTree, projectOf, type Search } from './find-tree.js';
import { takeInventory, type Inventory, type Item } from './inventory.js';
import type { Attempt } from '../layout.js';
import { leftBehind } from './left-behind.js';
import { Allowance, Unreadable } from '../limits.js';
import { checkTree, ownFiles, readFiles, withoutProducts } from './list-files.js';
import type { FolderNode } from '../files/nodes.js';
import { layFiles, layPatches } from './overlay.js';
import { Place } from './place.js';
import { protect } from './protect.js';
import { fingerprintOf, hold, isSame, workOf, type Files } from './sources.js';
import { findStrays, isOtherProject, type Surroundings } from './strays.js';
import type { SuiteScripts } from './suite-scripts.js';
import type { IntakeOptions, Limits, TreeFile } from '../types.js';
import { treeOfKernel } from './xv6-shape.js';

/** A flag names this many files, and counts the rest. */
const MOST_NAMED = 20;

const SCRATCH =
  ': probably scratch work that does not change the mark, since neither the tree nor the suite names it';

export interface Tree {
  files: TreeFile[];
  repairs: string[];
  notes: string[];
  flags: Flag[];
  fingerprint?: string;
}

export interface TreeOptions
  extends Pick<IntakeOptions, 'xv6' | 'src' | 'treeFolder' | 'assignment'>, ArchiveTools {
  limits: Limits;
  names: NameDecoder;
  base?: Files;
  /** The base, and any other tree that students start from. */
  starters: Files[];
  /** What a submission with one of these fingerprints is flagged with. */
  known: Map<string, Flag>;
  /** The course's copies of the files that it protects. */
  protectedFiles: Files;
  suiteNames: Set<string>;
  inspect?(files: TreeFile[]): Flag[];
  scripts: SuiteScripts;
  newestFirst?: string[];
  earlier?: Attempt[];
}

/** One submission's reading. */
class Assembly {
  private readonly search: Search;
  private tree?: Place;
  private draft!: Draft;

  constructor(
    private readonly top: Place,
    private readonly options: TreeOptions,
    private readonly notes: string[],
  ) {
    const { xv6, suiteNames } = options;
    this.search = {
      ...options,
      notes: [],
      digest: (place) => fingerprintOf(ownFiles(place, options).files, xv6, suiteNames),
      isStarter: (place) => options.starters.length > 0 && this.isUntouched(this.draftOf(place)),
    };
  }

  async read(): Promise<Tree> {
    const { options, search } = this;
    await this.find();
    hold(this.draft.files);
    const untouched = this.isUntouched(this.draft);
    const inventory = await takeInventory(this.top, options.limits, untouched);
    if (untouched) this.preferChangedTree(inventory);
    const flags = await this.account(inventory);

    const { draft, tree } = this;
    const fingerprint = fingerprintOf(draft.files, options.xv6, options.suiteNames);
    const known = options.known.get(fingerprint);
    flags.unshift(...(known ? [known] : []), ...protect(draft, options.protectedFiles));
    const isElsewhere = tree && tree.path !== '' && tree.path !== (options.src ?? 'src');
    const where = isElsewhere ? [`graded ${tree.path}`] : [];
    const files = readFiles(draft.files, options.limits);
    flags.push(...(options.inspect?.(files) ?? []));
    return {
      files,
      repairs: draft.repairs,
      notes: [...where, ...this.notes, ...search.notes, ...draft.notes],
      flags,
      // Two starters are no sign of copying.
      fingerprint: known?.kind === 'unchanged' ? undefined : fingerprint,
    };
  }

  private async find(): Promise<void> {
    try {
      this.tree = await findTree(this.top, this.search);
      this.draft = this.draftOf(this.tree);
    } catch (error) {
      if (!(error instanceof NoTree)) throw error;
      const patches = (await takeInventory(this.top, this.options.limits)).patches.map(
        ({ path }) => path,
      );
      if (patches.length === 0) throw error;
      const { base } = this.options;
      if (!base) throw new Unreadable(`it holds no tree, only ${listed(patches)}: give --base`);
      this.draft = new Draft(new Map(), base);
    }
  }

  private draftOf(tree: Place): Draft {
    const { files, notes, repairs } = ownFiles(tree, this.options);
    checkTree(files, this.options.xv6, this.options.base);
    const { base, xv6, scripts } = this.options;
    const draft = new Draft(files, base, xv6 ? undefined : scripts);
    draft.notes.unshift(...notes);
    draft.repairs.unshift(...repairs);
    return draft;
  }

  /** Whether it has every source of a starter as it was handed out. */
  private isUntouched({ files }: Draft): boolean {
    return this.options.starters.some((starter) => {
      const work = [...workOf(starter, this.options.xv6)];
      return work.length > 0 && work.every(([path, file]) => isSame(file, files.get(path)));
    });
  }

  private get surroundings(): Surroundings {
    const { tree, options } = this;
    const { starters, xv6, scripts } = options;
    return { tree, project: tree && projectOf(tree, options), starters, xv6, scripts };
  }

  private preferChangedTree({ folders }: Inventory): void {
    const { surroundings, search } = this;
    const changed = [...new Set(folders.flatMap((place) => treeOfKernel(place) ?? []))].filter(
      (tree) => !isOtherProject(tree, surroundings) && !search.isStarter(tree),
    );
    if (changed.length === 0) return;
    search.notes = this.tree ? [`${this.tree.path || 'the top folder'} is the starter`] : [];
    this.tree = chooseTree(changed, search);
    this.draft = this.draftOf(this.tree);
  }

  /** Whether the LMS says that this was handed in after the tree. */
  private isLater({ path }: Item): boolean {
    const [own, tree] = [path, this.tree?.path ?? ''].map(
      (each) => this.options.newestFirst?.indexOf(each.split('/')[0]) ?? -1,
    );
    return own >= 0 && own < tree;
  }

  private async account(inventory: Inventory): Promise<Flag[]> {
    const { draft, tree, surroundings } = this;
    const strays = findStrays(inventory, draft, surroundings);
    const wanted = (untouched: boolean) => (item: Item) =>
      (untouched && !isOtherProject(item.place, surroundings)) || this.isLater(item);
    const isWanted = wanted(this.isUntouched(draft));
    const sources = [
      ...layFiles(strays.sources.filter(isWanted), draft, tree),
      ...strays.sources.filter((item) => !isWanted(item)),
    ];
    const patches = await layPatches(strays.patches, draft, wanted(this.isUntouched(draft)));

    // A diff of two folders may hold what make wrote in one.
    if (this.options.xv6 && strays.patches.length > 0) draft.files = withoutProducts(draft.files);

    const failed = patches.find((patch) => patch.failed);
    if (this.isUntouched(draft)) {
      if (failed) throw new Unreadable(`${failed.path}: ${failed.why}`);
      sources.push(...strays.passedOver.splice(0));
    }
    const paths = (items: Item[]) => items.map(({ path }) => path);
    if (strays.passedOver.length > 0)
      draft.notes.push(`passed over other projects' files: ${listed(paths(strays.passedOver))}`);
    const faults = inventory.faults.filter(({ place }) => !isOtherProject(place, surroundings));
    const notGraded = (items: Item[], remark = '') =>
      items.length > 0 ? [`not graded: ${listed(paths(items), MOST_NAMED)}${remark}`] : [];
    const isScratch = (item: Item) => strays.scratch.has(item);
    return [
      ...notGraded(sources.filter((item) => !isScratch(item))),
      ...(await leftBehind(draft.files, inventory, this.options)),
      ...notGraded(sources.filter(isScratch), SCRATCH),
      ...patches.map(({ path, why }) => `not graded: ${path}: ${why}`),
      ...faults.map(({ why }) => `not looked into: ${why}`),
    ]
      .slice(0, MOST_NAMED)
      .map((text) => ({ kind: 'unused-source', text }));
  }
}

/** Throws `Unreadable` for any fault of the submission. */
export async function readTree(top: FolderNode, options: TreeOptions): Promise<Tree> {
  const { limits } = options;
  const allowance = new Allowance(limits.entries, limits.unpackedBytes, limits.depth);
  const notes: string[] = [];
  try {
    const place = new Place({ ...options, allowance, notes }, top);
    return await new Assembly(place, options, notes).read();
  } finally {
    allowance.close();
  }
}
