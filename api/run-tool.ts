// Runs intake's scripts for git and for archives, each in a sandbox of its own.
import { Readable } from 'node:stream';
import { loadSandbox } from '../agent/index.js';
import type { RunTool } from '../coordinator/index.js';
import type { SharedOptions } from './options.js';

const SPARE_DISK_BYTES = 64 * 1024 * 1024;
const SPARE_FILES = 1000;
/** Far more than any host needs: it is here to end a script that would never end. */
const SECONDS = 1800;

export function toolRunner(options: Pick<SharedOptions, 'sandbox'> = {}): RunTool {
  return async ({ script, stdin, files, diskBytes, onOutput }) => {
    const { openSandbox, DEFAULT_LIMITS } = await loadSandbox();
    const sandbox = await openSandbox({
      mode: options.sandbox === false ? 'scratch' : 'confined',
      limits: {
        diskBytes: diskBytes + SPARE_DISK_BYTES,
        memoryBytes: DEFAULT_LIMITS.memoryBytes + diskBytes,
        files: 2 * files.length + SPARE_FILES,
        // Intake counts the output against its own limits.
        outputBytes: Infinity,
      },
    });
    try {
      for (const { path, data } of files) sandbox.files.write(path, data);
      let stderr = '';
      let failure: Error | undefined;
      const running = sandbox.start({
        argv: ['bash', '-c', script],
        seconds: SECONDS,
        stdin: stdin && 'pipe',
        onOutput(stream, bytes) {
          try {
            if (stream === 'stderr') stderr = (stderr + bytes.toString()).slice(-4096);
            else if (!failure) onOutput(bytes);
          } catch (error) {
            failure = error as Error;
            running.kill();
          }
        },
      });
      if (stdin) {
        const input = Readable.from(stdin).on('error', (error) => {
          failure = error;
          running.kill();
        });
        input.pipe(running.stdin!);
      }
      const { status, limit } = await running.done;
      if (failure) throw failure;
      return { status, stderr, limit: limit?.message };
    } finally {
      await sandbox.close();
    }
  };
}
