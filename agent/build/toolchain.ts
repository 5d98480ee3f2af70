// Opens a toolchain: puts the wrappers in a sandbox, and answers them until it is closed.

import { posix } from 'node:path';
import { guestArchitecture } from '../arch/index.js';
import { TooLargeError, type Sandbox } from '../sandbox/index.js';
import type { Build } from './build.js';
import { EditedSources } from './edited-sources.js';
import { lookAhead } from './look-ahead.js';
import { ToolRequestServer, type ToolRequest } from './tool-requests.js';
import { Makes } from './make.js';
import { replaceWrapperPaths } from './recorded-paths.js';
import { Dialects } from './repairs/dialect.js';
import { Runtime } from './repairs/runtime.js';
import { Notes } from './repairs/notes.js';
import { STAND_INS } from './repairs/stand-ins.js';
import { repairTree } from './repairs/tree.js';
import { codeVersionKnown, quote } from '../../protocol/index.js';
import { StepLog } from './step-log.js';
import { StepRunner } from './steps/runner.js';
import type { Step } from './steps/step.js';
import { ToolCall } from './tool-call.js';
import { TOOL_NAMES, Tools } from './tools.js';
import type { Toolchain, ToolchainOptions } from './types.js';

const MAX_TOOLS = 500;
/** A file system's clock may be coarser than ours, or another machine's. */
const CLOCK_SLACK_MS = 5000;
/** A timer is not run while a call is answered from the cache. */
const WAIT_MS = 1;
const PROGRESS_CREDIT_MS = 300_000;

export async function openToolchain(
  sandbox: Sandbox,
  options: ToolchainOptions,
): Promise<Toolchain> {
  const { cache, jobs = 1 } = options;
  const tools = new Tools(sandbox.env.PATH, sandbox.mode === 'confined');
  const names = new Set<string>();
  const temporaryFiles: string[] = [];
  const closing = new AbortController();
  const lookingAhead: Promise<unknown>[] = [];
  let fault: Error | undefined;
  let firstCall: number | undefined;
  let [checkedAt, used] = [Date.now(), false];
  let hasWaited = false;
  let [activity, running] = [0, 0];
  const countsAsProgress = () => performance.now() - (firstCall ?? 0) < PROGRESS_CREDIT_MS;

  await codeVersionKnown();
  const stepRunner = new StepRunner(sandbox, tools, cache, onMiss);
  const edits = sandbox.mode === 'in-place' ? new EditedSources(sandbox, cache) : undefined;
  if (edits) lookingAhead.push(edits.compileAhead(stepRunner, Math.max(1, jobs - 1)));
  const server = await ToolRequestServer.open(sandbox, answer, onFault).catch(async (error) => {
    await stepRunner.close();
    throw error;
  });
  const build: Build = {
    id: server.name,
    sandbox,
    options,
    tools,
    notes: new Notes(),
    log: new StepLog(),
    isXv6: false,
    architecture: guestArchitecture(),
    readsListings: false,
    smallBootBlock: false,
    addTool(name) {
      if (names.has(name) || names.size >= MAX_TOOLS) return;
      names.add(name);
      server.addName(name);
    },
    post: (name, bytes) => server.post(name, bytes),
  };
  const makes = new Makes(build);
  const services = {
    stepRunner,
    edits,
    dialects: new Dialects(stepRunner, tools),
    runtime: new Runtime(stepRunner, tools),
  };
  for (const name of ['make', 'gmake', ...TOOL_NAMES]) {
    if (name === 'make' || tools.find(name) || tools.resolve(name, ['-m32'], true)) {
      build.addTool(name);
    }
  }

  function onFault(error: Error): void {
    // These are the submission's doing, and its make fails of them.
    const full = (error as NodeJS.ErrnoException).code === 'ENOSPC' && sandbox.mode === 'confined';
    if (!full && !(error instanceof TooLargeError)) fault ??= error;
  }

  function onMiss(step: Step): void {
    // An edited source is compiled before there is any make.
    const run = firstCall !== undefined && makes.latest;
    if (!run || jobs === 1 || !step.args.includes('-c')) return;
    // After an edit to one file there is nothing to find, and looking costs as much as a compile.
    if (++run.misses < 2) return;
    makes.latest = undefined;
    const pace = { jobs, signal: closing.signal };
    const looking = lookAhead(sandbox, server.bin, run, pace, (request) => call(request, true));
    // Whatever goes wrong here goes wrong again, and is reported, when make gets there.
    lookingAhead.push(looking.catch(() => undefined));
  }

  async function call(request: ToolRequest, ahead = false): Promise<string> {
    const { name, args } = request;
    if (names.has(name) && Object.hasOwn(STAND_INS, name)) {
      build.notes.repaired('missing-tool', name);
      return STAND_INS[name];
    }
    const forX86 = build.isXv6 && build.architecture.name === 'x86';
    const tool = names.has(name) ? tools.resolve(name, args, forX86) : undefined;
    if (!tool) return `printf '%s: not found\\n' ${quote(name)} >&2; exit 127`;
    if (tool.alias && !ahead) build.notes.repaired('toolprefix', tool.alias);
    firstCall ??= performance.now();
    running++;
    if (countsAsProgress()) activity++;
    const waiting = hasWaited ? undefined : setTimeout(firstWait, WAIT_MS);
    try {
      return await new ToolCall(build, services, tool, request, ahead).answer();
    } finally {
      clearTimeout(waiting);
      running--;
      if (countsAsProgress()) activity++;
    }
  }

  function firstWait(): void {
    if (!hasWaited) options.onFirstWait?.();
    hasWaited = true;
  }

  function forgetWrappers(): void {
    const since = checkedAt - CLOCK_SLACK_MS;
    [checkedAt, used] = [Date.now(), false];
    const realTool = (name: string) =>
      tools.find(name) ?? tools.resolve(name, ['-m32'], true)?.program;
    try {
      replaceWrapperPaths(sandbox, server.bin, since, realTool);
    } catch {
      // The folder is too large to list, or cannot be written. Whoever uses it next will say so.
    }
  }

  async function answer(request: ToolRequest): Promise<string> {
    used = true;
    if (request.name === 'failed') return makes.failed(request);
    return /^g?make$/.test(request.name) ? makes.start(request) : call(request);
  }

  return {
    bin: server.bin,
    get activity() {
      return activity;
    },
    get busy() {
      return running > 0 && countsAsProgress();
    },
    steps: build.log.steps,
    repairTree(tree) {
      if (!options.repairs) return;
      const folder = posix.normalize(tree);
      temporaryFiles.push(...repairTree(sandbox, folder, build.notes, (path) => tools.has(path)));
    },
    async withLateListings(work) {
      if (jobs === 1 || build.lateListings) return work();
      const late = (build.lateListings = new Map<string, Promise<void>>());
      try {
        return await work();
      } finally {
        build.lateListings = undefined;
        await Promise.all(late.values());
      }
    },
    takeReport() {
      if (used) forgetWrappers();
      const { failure, launchFailure } = build;
      const error = fault;
      build.failure = build.launchFailure = fault = firstCall = undefined;
      if (error) throw error;
      const [steps, qemuMakes] = [build.log.take(), makes.booting.splice(0)];
      return { failure, launchFailure, steps, qemuMakes, ...build.notes.take() };
    },
    async close(closeSandbox) {
      if (sandbox.mode === 'in-place' && !closing.signal.aborted) forgetWrappers();
      closing.abort();
      edits?.save();
      temporaryFiles.splice(0).forEach((path) => sandbox.files.remove(path));
      const unused = Promise.all([server.close(), ...lookingAhead]);
      await Promise.all([stepRunner.close(), unused.then(closeSandbox)]);
    },
  };
}
