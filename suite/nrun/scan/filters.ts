// Which commands are certain to change nothing but their standard output. When in doubt, one is not.

const FILTERS = new Set(
  `cd pushd popd grep egrep fgrep awk gawk mawk tr sed head tail cut sort uniq wc cat echo printf diff
   cmp true false : test [ [[ rev tac paste strings dos2unix`.split(/\s+/),
);

/** Other commands that start no program of their operands' choosing. */
const FILE_TOOLS = new Set(
  `cp mv ln rm ls mkdir rmdir touch tee chmod seq date expr pwd basename dirname sleep for read set
   unset shift return exit break continue`.split(/\s+/),
);

const SED_ADDRESS = String.raw`(?:\d+|\$|/(?:\\.|[^/\\])*/)`;
const SED_SUBSTITUTION = String.raw`[sy]([^\w\s\\])(?:(?:\\.|(?!\1)[^\\])*\1){2}[gipI\d]*`;
const SED_HARMLESS = new RegExp(
  String.raw`^(?:${SED_ADDRESS}|${SED_SUBSTITUTION}|[\s;,!{}+~=pPdDnNqQgGhHx])*$`,
);

/** For the filters that can be told to write a file or to start a program: whether one is. */
const HAS_EFFECTS: Record<string, (args: string[]) => boolean> = {
  awk(args) {
    const program = args.join('\n').replace(/"(?:\\.|[^"\\])*"/g, '""');
    const redirects = /\bprintf?\b[^;}]*(?:>|(?<!\|)\|(?!\|))|\|&?\s*getline|\bsystem\b/;
    return redirects.test(program) || args.some((word) => /^-(-?[fiE]|-(exec|profile))/.test(word));
  },
  sed(args) {
    const first = args.find((word) => !word.startsWith('-')) ?? '';
    const scripts = [first, ...args.filter((_, at) => /^-\w*e$/.test(args[at - 1] ?? ''))];
    const flags = args.filter((word) => word.startsWith('-'));
    return !(
      flags.every((flag) => /^-[nErsuz]*e?$/.test(flag)) &&
      scripts.every((script) => SED_HARMLESS.test(script))
    );
  },
  sort: (args) => args.some((word) => /^-(\w*o|-out|-compress)/.test(word)),
  uniq: (args) => args.filter((word) => !/^-.|^\d+$/.test(word)).length > 1,
  dos2unix: (args) => args.some((word) => !word.startsWith('-')),
  printf: (args) => args[0] === '-v',
};

export function isFilter(name: string, args: string[]): boolean {
  return FILTERS.has(name) && !HAS_EFFECTS[name.replace(/^[gm]awk$/, 'awk')]?.(args);
}

/** Whether the command is a usual tool that runs no other program. */
export function isKnownTool(name: string, args: string[]): boolean {
  const startsPrograms = /awk$/.test(name) && /\bsystem\b|getline|\| *"/.test(args.join(' '));
  return (FILTERS.has(name) && !startsPrograms) || FILE_TOOLS.has(name);
}
