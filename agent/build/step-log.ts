// Records what each tool call was made of, for callers who follow a program back to its sources.

import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import type { ToolRequest } from './tool-requests.js';
import type { ToolKind } from './tools.js';
import type { FileDigest, ToolRun } from './types.js';

const MAX_STEPS = 10_000;
const MAX_PROGRAM_BYTES = 64 * 2 ** 20;
const ET_EXEC = 2;
const KINDS: Partial<Record<ToolKind, ToolRun['kind']>> = {
  gcc: 'compile',
  as: 'assemble',
  ld: 'link',
  objcopy: 'copy',
};

type Contents = [path: string, bytes: Buffer][];

export const isExecutable = (bytes: Buffer): boolean =>
  bytes.toString('latin1', 0, 4) === '\x7fELF' && bytes[16] === ET_EXEC;

export class StepLog {
  readonly steps: ToolRun[] = [];
  private programBytes = 0;

  /** There are no `files` for a call that is left to run in the tree. */
  add(
    tool: ToolKind,
    { cwd, args }: ToolRequest,
    files?: { inputs: Contents; outputs: Contents },
  ): void {
    const kind = KINDS[tool];
    if (!kind || files?.outputs.length === 0 || this.steps.length >= MAX_STEPS) return;
    const step: ToolRun = { kind, cwd, args };
    this.steps.push(step);
    if (!files) return;
    const digest = ([path, bytes]: Contents[number]): FileDigest => ({
      path: posix.resolve(cwd, path),
      sha256: createHash('sha256').update(bytes).digest('hex'),
    });
    step.inputs = files.inputs.map(digest);
    step.outputs = files.outputs.map(digest);
    const program = files.outputs.map(([, bytes]) => bytes).find(isExecutable);
    if (program && (this.programBytes += program.length) <= MAX_PROGRAM_BYTES) {
      step.program = program;
    }
  }

  take(): ToolRun[] {
    this.programBytes = 0;
    return this.steps.splice(0);
  }
}
