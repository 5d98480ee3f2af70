// Turns what bubblewrap said into a refusal that names the cause and the fix.

import fs from 'node:fs';
import { findProgram } from './system.js';
import { SandboxError } from './types.js';

const APPARMOR_SETTING = '/proc/sys/kernel/apparmor_restrict_unprivileged_userns';
/** AppArmor lets bubblewrap make a user namespace, and then denies it every right there. */
const APPARMOR_SIGNS = /uid.map|RTM_NEW/;
const NAMESPACE_SIGNS = /namespace|uid.map|RTM_NEW|slave|pivot_root|not permitted|denied/i;

const ALLOW_NAMESPACES =
  'Allow user namespaces: sysctl user.max_user_namespaces=15000; in Docker, --security-opt with ' +
  'each of seccomp=unconfined, apparmor=unconfined and systempaths=unconfined';

const FIXES: [RegExp, string][] = [
  [/needs Linux/, 'Grade in a Linux virtual machine'],
  [/ulimit/, "Raise it: in /etc/security/limits.conf, a service's unit, or Docker's --ulimit"],
  [/bwrap is not installed/, 'Install it: sudo apt-get install bubblewrap'],
  [/is not installed/, 'Install it: sudo apt-get install util-linux mount'],
  [/Unknown option/, 'Install bubblewrap 0.6 or later'],
  [/too old|^mount:|mount: not found/, 'Install bubblewrap 0.8 or later'],
  [/setuid/, 'Use a bubblewrap that is not setuid'],
  [/not readable/, 'Install them where all may read, or run xv6farm as their owner'],
  [
    /mount proc|cannot open .*max_user_namespaces/,
    'In Docker, add --security-opt systempaths=unconfined',
  ],
  [NAMESPACE_SIGNS, ALLOW_NAMESPACES],
];

function appArmorRestricts(): boolean {
  return (
    fs.existsSync(APPARMOR_SETTING) && fs.readFileSync(APPARMOR_SETTING, 'utf8').trim() === '1'
  );
}

/** Gives the right to this one program, and leaves the rest of the machine as it is. */
function appArmorFix(): string {
  const path = fs.realpathSync(findProgram('bwrap') ?? '/usr/bin/bwrap');
  const profile = `abi <abi/4.0>, profile xv6farm-bwrap "${path}" flags=(unconfined) { userns, }`;
  const file = '/etc/apparmor.d/xv6farm-bwrap';
  return (
    'Where AppArmor restricts user namespaces, as from Ubuntu 24.04, give bwrap a profile: ' +
    `echo '${profile}' | sudo tee ${file} && sudo apparmor_parser -r ${file}`
  );
}

function fixFor(cause: string): string {
  const fix = FIXES.find(([pattern]) => pattern.test(cause))?.[1] ?? 'Run xv6farm doctor';
  const blamesAppArmor = APPARMOR_SIGNS.test(cause) || appArmorRestricts();
  // The full stop must not become part of the command.
  return fix === ALLOW_NAMESPACES && blamesAppArmor ? `${fix}.\n${appArmorFix()}\n` : `${fix}. `;
}

export function refusal(cause: string): SandboxError {
  return new SandboxError(
    `no working sandbox: ${cause.trim().replace(/\.$/, '')}. ${fixFor(cause)}` +
      'Or pass --no-sandbox, if you trust every submission.',
  );
}
