// A folder within one submission, with the way back to the submission's top. Links are resolved
// against these places and never by the host, so none can lead out of the submission.

import { openArchive, type ArchiveTools } from '../files/archive.js';
import type { NameDecoder } from '../encoding.js';
import { hasBranches, isRepository } from '../files/git.js';
import { wasSource } from './homes.js';
import { isInToolFolder } from './sources.js';
import { Allowance, OverLimit, Unreadable } from '../limits.js';
import {
  compareText,
  isLitter,
  type FileNode,
  type FolderNode,
  type Node,
} from '../files/nodes.js';
import type { Limits } from '../types.js';

const MAX_LINK_HOPS = 16;

/** What the reading of one submission shares. */
export interface Visit extends ArchiveTools {
  limits: Limits;
  allowance: Allowance;
  names: NameDecoder;
  notes: string[];
}

export class Place {
  /** From the submission's top, with archives named like folders. Empty for the top. */
  readonly path: string;
  readonly nesting: number;
  private readonly depth: number;
  private listing?: Map<string, Node>;
  private git?: FolderNode;
  private readonly opened = new Map<string, Place>();
  private readonly visited = new Map<string, Place>();

  constructor(
    private readonly visit: Visit,
    private readonly node: FolderNode,
    readonly parent?: Place,
    readonly name = '',
    readonly isArchive = false,
  ) {
    this.path = parent?.pathOf(name) ?? '';
    this.depth = parent ? parent.depth + 1 : 0;
    this.nesting = (parent?.nesting ?? 0) + Number(isArchive);
    if (this.depth > visit.limits.depth) {
      throw new OverLimit(`over the limit of ${visit.limits.depth} folders inside each other`);
    }
  }

  pathOf(name: string): string {
    return this.path ? `${this.path}/${name}` : name;
  }

  /** Sorted. Of two entries with one name the later stands, as it would once unpacked. */
  get children(): Map<string, Node> {
    if (!this.listing) {
      const all = this.node.entries();
      const git = all.findLast(({ name }) => name === '.git')?.node;
      if (git?.kind === 'folder') this.git = git;
      // A bare repository is read like a folder that has only a .git.
      const isBare = isRepository(all);
      if (isBare) this.git = this.node;
      const entries = isBare ? [] : all.filter(({ name }) => !isLitter(name));
      // An archive's entries were counted when it was opened.
      if (this.nesting === 0) this.visit.allowance.takeEntries(entries.length);
      entries.sort((a, b) => compareText(a.name, b.name));
      this.listing = new Map(entries.map(({ name, node }) => [name, node]));
    }
    return this.listing;
  }

  names(kind: Node['kind']): string[] {
    return [...this.children].filter(([, node]) => node.kind === kind).map(([name]) => name);
  }

  folder(name: string): Place | undefined {
    const node = this.children.get(name);
    if (node?.kind !== 'folder') return undefined;
    if (!this.visited.has(name)) this.visited.set(name, new Place(this.visit, node, this, name));
    return this.visited.get(name);
  }

  /** Those that may hold work, which a tool's own do not. */
  folders(): Place[] {
    const isBuildFolder = ({ children }: Place) =>
      children.has('CMakeCache.txt') && !children.has('CMakeLists.txt');
    return this.names('folder')
      .filter((name) => !isInToolFolder(`${name}/`))
      .map((name) => this.folder(name)!)
      .filter((folder) => !isBuildFolder(folder));
  }

  /** Whether `.git` opens as an archive: it is there, and unless `anyway`, nothing is checked out. */
  hasRepository(anyway = false): boolean {
    const isEmpty = this.children.size === 0;
    if (!this.git || !(anyway || isEmpty || !this.holdsSources())) return false;
    return isRepository(this.git.entries());
  }

  hasBranches(): boolean {
    return this.hasRepository(true) && hasBranches(this.git!, this.visit.allowance);
  }

  private holdsSources(): boolean {
    return this.names('file').some(wasSource) || this.folders().some((each) => each.holdsSources());
  }

  hasOpened(name: string): boolean {
    return this.opened.has(name);
  }

  /** Opens the file or repository `name` as an archive. */
  async archive(name: string): Promise<Place> {
    const known = this.opened.get(name);
    if (known) return known;
    const { limits, allowance, names, notes } = this.visit;
    const path = this.pathOf(name);
    try {
      if (this.nesting >= limits.nesting) {
        throw new OverLimit(`over the limit of ${limits.nesting} archives nested in each other`);
      }
      const { root, escape } = await openArchive(
        name === '.git' ? this.git! : (this.children.get(name) as FileNode),
        allowance,
        names,
        this.visit,
      );
      if (escape)
        notes.push(
          `${path} has paths that lead out of it, such as ${escape}; they were kept inside`,
        );
      this.opened.set(name, new Place(this.visit, root, this, name, true));
      return this.opened.get(name)!;
    } catch (error) {
      if (error instanceof Unreadable) error.message = `${path}: ${error.message}`;
      throw error;
    }
  }

  /** Where a relative path leads, through links; nowhere if it leaves this archive or submission. */
  resolve(path: string, hops = { left: MAX_LINK_HOPS }): Place | FileNode | undefined {
    if (path.startsWith('/')) return undefined;
    return path.split('/').reduce<Place | FileNode | undefined>((at, part) => {
      if (!(at instanceof Place)) return undefined;
      if (part === '' || part === '.') return at;
      if (part === '..') return at.isArchive ? undefined : at.parent;
      const node = at.children.get(part);
      if (node?.kind === 'link')
        return hops.left-- > 0 ? at.resolve(node.target(), hops) : undefined;
      return node?.kind === 'file' ? node : at.folder(part);
    }, this);
  }

  /** This place and those above it, nearest first. */
  lineage(): Place[] {
    return [this, ...(this.parent?.lineage() ?? [])];
  }
}
