// Turns what bubblewrap said into a refusal that names the cause and the fix.

import { SandboxError } from './types.js';

const FIXES: [RegExp, string][] = [
  [/needs Linux/, 'Grade in a Linux virtual machine'],
  [/bwrap is not installed/, 'Install it: sudo apt-get install bubblewrap'],
  [/is not installed/, 'Install it: sudo apt-get install util-linux'],
  [/Unknown option/, 'Install bubblewrap 0.8 or later'],
  [/setuid/, 'Use a bubblewrap that is not setuid'],
  [/not readable/, 'Install them where all may read, or run xv6farm as their owner'],
  [
    /mount proc|cannot open .*max_user_namespaces/,
    'In Docker, add --security-opt systempaths=unconfined',
  ],
  [
    /namespace|uid.map|RTM_NEW|slave|pivot_root|not permitted|denied/i,
    'Allow user namespaces: sysctl user.max_user_namespaces=15000; on Ubuntu, sysctl ' +
      'kernel.apparmor_restrict_unprivileged_userns=0; in Docker, --security-opt with each of ' +
      'seccomp=unconfined, apparmor=unconfined and systempaths=unconfined',
  ],
];

export function refusal(cause: string): SandboxError {
  const fix = FIXES.find(([pattern]) => pattern.test(cause))?.[1] ?? 'Run xv6farm doctor';
  return new SandboxError(
    `no working sandbox: ${cause.trim().replace(/\.$/, '')}. ${fix}. ` +
      'Or pass --no-sandbox, if you trust every submission.',
  );
}
