// From addresses to source lines. Those of an older tree, which has stabs in place of DWARF, come
// from binutils' addr2line. It parses a submission's files, so it runs in a sandbox.

import { toolchainIdentity } from '../build/tools.js';
import { cacheKey, type Cache } from '../cache/index.js';
import { openSandbox, type Sandbox } from '../sandbox/index.js';
import type { Stack } from './backtrace.js';
import type { Elf } from '../guest/elf.js';
import { debugInfo, type Frame } from './symbols/index.js';

export type { Frame };

const TOOL_SECONDS = 30;
const STAB_BYTES = 12;
const MAX_INLINED = 8;

/** Tries the tool under each of its names, since a host of another kind has it from a cross build. */
const anyPrefix = (tool: string, { architecture }: Elf) =>
  `for p in ${['', ...architecture.toolPrefixes].map((prefix) => `'${prefix}'`).join(' ')}; do ` +
  `"\${p}${tool}" "$@" 2>/dev/null && exit; done`;

function parseFrames(output: string): Map<number, Frame[]> {
  const found = new Map<number, Frame[]>();
  for (const block of output.split(/^(?=0x[\da-f]+$)/m)) {
    const [head, ...lines] = block.trimEnd().split('\n');
    const address = Number(head);
    const frames: Frame[] = [];
    for (let i = 0; i + 1 < lines.length && frames.length < MAX_INLINED; i += 2) {
      const [, file, line] = /([^/]{1,80}):([1-9]\d*)( \(.*\))?$/.exec(lines[i + 1]) ?? [];
      const name = /^[\w.$]{1,80}$/.test(lines[i]) ? lines[i] : undefined;
      frames.push({ address, function: name, ...(file && { file, line: Number(line) }) });
    }
    if (frames.length > 0) found.set(address, frames);
  }
  return found;
}

/** Such a file may still have DWARF for its few lines of assembly. */
const usesStabs = (elf: Elf) =>
  elf.contentOf('.stab').length > Math.max(STAB_BYTES, elf.contentOf('.debug_info').length);

export class SourceLines {
  private sandbox?: Promise<Sandbox>;
  private readonly paths = new Map<Elf, string>();
  private readonly known = new Map<Elf, Map<number, Frame[]>>();
  private toolchain?: string;

  constructor(
    private readonly mode: 'confined' | 'scratch' | 'none',
    private readonly cache?: Cache,
  ) {}

  /** Looks up many stacks with one run of the tool for each file. */
  async prepare(stacks: Stack[]): Promise<void> {
    for (const elf of new Set(stacks.map((stack) => stack.elf))) {
      if (!elf || !usesStabs(elf)) continue;
      const known = this.known.get(elf) ?? new Map<number, Frame[]>();
      this.known.set(elf, known);
      const all = stacks.flatMap((stack) => (stack.elf === elf ? stack.addresses : []));
      const wanted = [...new Set(all)].filter((at) => !known.has(at) && elf.holdsCode(at));
      if (wanted.length === 0) continue;
      const hex = wanted.map((address) => `0x${address.toString(16)}`);
      const found = parseFrames(await this.run('addr2line', ['-afi', ...hex, '-e'], elf));
      for (const address of wanted) {
        const frames = found.get(address) ?? [{ address }];
        // The compiler's copies, such as `walk.part.0`, go by the name in the source.
        const outer = frames[frames.length - 1];
        outer.function = (elf.functionAt(address)?.name ?? outer.function)?.replace(/\..*/, '');
        known.set(address, frames);
      }
    }
  }

  /** The innermost first, with inlined calls as frames of their own. */
  async frames(stack: Stack): Promise<Frame[]> {
    await this.prepare([stack]);
    const { elf, addresses } = stack;
    if (!elf) return addresses.map((address) => ({ address }));
    return addresses.flatMap((at) => this.known.get(elf)?.get(at) ?? debugInfo(elf).framesAt(at));
  }

  /** What one of binutils prints, given these arguments and then the file. */
  private async run(tool: string, args: string[], elf: Elf): Promise<string> {
    if (this.mode === 'none') return '';
    // A submission's failures share its kernel, and so do its regrades.
    this.toolchain ??= await toolchainIdentity();
    const key = cacheKey('binutils', this.toolchain, tool, JSON.stringify(args), elf.bytes);
    const hit = this.cache?.get(key);
    if (hit) return hit.toString('latin1');
    const sandbox = await (this.sandbox ??= openSandbox({ mode: this.mode }));
    if (!this.paths.has(elf)) {
      this.paths.set(elf, `elf-${this.paths.size}`);
      sandbox.files.write(this.paths.get(elf)!, elf.bytes);
    }
    const argv = ['sh', '-c', anyPrefix(tool, elf), tool, ...args, this.paths.get(elf)!];
    const env = { LC_ALL: 'C', DEBUGINFOD_URLS: '' };
    const { stdout, status } = await sandbox.run({ argv, env, seconds: TOOL_SECONDS });
    if (status === 0) this.cache?.put(key, stdout);
    return stdout.toString('latin1');
  }

  async close(): Promise<void> {
    await (await this.sandbox)?.close();
  }
}
