// Times a guest from outside its process, by when its prompts appear.
import { spawn } from 'node:child_process';
import { once } from 'node:events';

/**
 * Seconds from the start to the first prompt, and between the last two, with all that was printed.
 * `typed` is sent at the first prompt. After `limit` seconds, `work` is undefined.
 */
export async function timeConsole([program, ...args], { cwd, env, typed, prompts, limit }) {
  const times = [performance.now()];
  const child = spawn(program, args, { cwd, env, stdio: 'pipe' });
  const timer = setTimeout(() => child.kill('SIGKILL'), limit * 1000);
  let [text, errors, heard, late] = ['', '', 0, false];
  child.stdin.on('error', () => {});
  child.stderr.on('data', (data) => (errors += data));
  child.stdout.on('data', (data) => {
    text += data.toString('latin1');
    for (let at; times.length <= prompts && (at = text.indexOf('\n$ ', heard)) >= 0;) {
      heard = at + 3;
      if (times.push(performance.now()) > prompts) child.kill('SIGTERM');
      else if (typed) child.stdin.write(`${typed}\n`);
    }
  });
  child.on('exit', (_, signal) => (late = signal === 'SIGKILL'));
  await once(child, 'close').finally(() => clearTimeout(timer));
  if (times.length <= prompts && !(late && times.length > 1)) {
    throw new Error(`${program} ended before its prompt:\n${text.slice(-500)}\n${errors}`);
  }
  const between = (i) => times[i + 1] && (times[i + 1] - times[i]) / 1000;
  return { boot: between(0), work: between(prompts - 1), text };
}
