// Whether a case's script is one command line, or a command a line.
//
// The stock runner joins a script's lines with spaces, and so do we. But some courses' runners hand
// the file to bash, and their scripts make no sense when joined. Those keep their lines.

const STARTS_COMMAND = new RegExp(
  `^(#|\\w+=|\\.{1,2}/|(${`cd pushd popd make gcc cc cp mv rm ln mkdir rmdir touch chmod cat echo
    printf sed awk grep export set source bash sh python3? sleep if then else elif fi for while do
    done`.replace(/\s+/g, '|')})(?![^\\s;]))`,
);
const LEADS_ON = /[;&|]$/;

export function keepsLines(script: string, kind: 'pre' | 'run' | 'post'): boolean {
  const lines = script
    .replaceAll('\\\n', '')
    .split('\n')
    .map((line) => line.trim())
    .filter(Boolean);
  const unparted = lines.slice(1).filter((_, at) => !LEADS_ON.test(lines[at]));
  if (unparted.length === 0) return false;
  // Joined, these would be one comment, or a `cd` with too many arguments.
  if (lines[0].startsWith('#') || /^cd [^\s;&|]+\n[^;&|<>]/.test(lines.join('\n'))) return true;
  // The words of an N.run decide its output, so nothing less than that overrules the stock runner.
  return kind !== 'run' && unparted.every((line) => STARTS_COMMAND.test(line));
}
