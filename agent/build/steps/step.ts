// A step is one run of a tool, with every file that it may read. It runs where it can see nothing
// else, so what it gives depends on the step alone, and the step's digest is a sound cache key.
//
// Planning a step reads the tool's arguments. A planner throws `Unplannable` at anything that it
// does not fully understand, and the tool then runs in the tree, uncached, as it was asked to.

import { posix } from 'node:path';

export interface Step {
  args: string[];
  /** By path from the tool's folder. */
  inputs: Map<string, Buffer>;
  outputs: string[];
  /** Flags that make a tool, run at `${stepRoot}${cwd}`, act as if at `cwd`. */
  relocate?: (stepRoot: string) => string[];
  /** Whatever else decides the result. */
  salt?: string[];
}

export interface StepResult {
  status: number;
  stdout: Buffer;
  stderr: Buffer;
  /** As `Step.outputs`. Empty unless the status is 0. */
  outputs: { bytes: Buffer; mode: number }[];
}

/** Reads a file by its path from the tool's folder. */
export type Read = (path: string) => Buffer | undefined;

export class Unplannable extends Error {}

export function refuse(what: string): never {
  throw new Unplannable(what);
}

/** A relative path in its shortest form. After a link, `..` would not mean what it seems to. */
export function plainPath(path: string | undefined): string {
  if (!path || /^[/@=$-]|[\n\ufffd]/.test(path)) refuse(`the path ${path}`);
  if (
    path
      .replace(/^(\.\.?\/+)*(\.\.$)?/, '')
      .split('/')
      .includes('..')
  )
    refuse(path);
  return posix.normalize(path);
}

export function readAll(paths: string[], read: Read): Map<string, Buffer> {
  return new Map(paths.map((path) => [plainPath(path), read(path) ?? refuse(`no ${path}`)]));
}
