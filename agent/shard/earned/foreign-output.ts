// Looks in a case's output for lines that no guest printed, and that the suite cannot have made out
// of what a guest did print. Suites filter and rewrite freely, so most of this is about them.

export interface Evidence {
  /** What the case gave, and what all of its guests printed. No CRs. */
  output: string;
  consoles: string;
  /** What the stock driver's makes printed, apart from their guests. */
  byMake: string;
  /** The case's scripts, with its drivers and filters. */
  scripts: string;
  /** The suite's C sources. */
  sources: string[];
  /** Whether a guest was typed a line, and whether it may have run a program of the suite's. */
  typedAt: boolean;
  ranProgram: boolean;
  /** Whether the case names a program of the suite's. */
  namesProgram: boolean;
}

export type Certainty = 'proved' | 'likely' | undefined;

/** Tools with which a suite can turn what a guest prints into something else. */
const REWRITES =
  /\b(sed|g?awk|perl|python\d?|cut|paste|xargs|regsub|string map|tr(?! -d ['"]?\\+r))\b/;
const PRINTS = /\b(echo|printf|print|puts|send_user)\b/;
const ECHOED_COMMAND = /^(spawn|g?make)\b| -\w/;
const SHORTEST_OPENING = 4;
const MAX_LINES = 200;

export function foreignOutput(seen: Evidence): Certainty {
  const { consoles, byMake, scripts } = seen;
  const worded = seen.output.split('\n').filter((line) => /[a-z]{2}/i.test(line));
  const lines = [...new Set(worded.slice(0, MAX_LINES).map((line) => line.trim()))];
  const foreign = lines.filter((line) => !consoles.includes(line) && !scripts.includes(line));
  if (foreign.length === 0 && seen.typedAt) return undefined;

  const openings = openingsOf(seen.sources);
  const findings = foreign.map((line) => {
    const opening = openings.find((each) => line.startsWith(each));
    return opening === undefined ? undefined : ofProgramLine(line, opening, seen);
  });
  if (findings.includes('proved')) return 'proved';
  if (findings.includes('likely')) return 'likely';
  const heardProgram = openings.some((opening) => consoles.includes(opening));
  if (seen.namesProgram && !seen.typedAt && !heardProgram) return 'likely';

  // With no program's line to go by, only an output with nothing of a guest's in it counts.
  if (lines.length === 0 || foreign.length < lines.length) return undefined;
  if (lines.some((line) => ECHOED_COMMAND.test(line))) return undefined;
  if (lines.every((line) => byMake.includes(line))) return 'likely';
  return !seen.typedAt && onlyFilters(scripts) ? 'likely' : undefined;
}

/** A line that begins as those of the suite's programs do, and that no guest printed. */
function ofProgramLine(line: string, opening: string, seen: Evidence): Certainty {
  if (seen.byMake.includes(line)) return 'proved';
  if (seen.consoles.toLowerCase().includes(opening.toLowerCase())) {
    return onlyFilters(seen.scripts) ? 'likely' : undefined;
  }
  // No guest printed even its opening, so a script could have that only from its own text.
  const mayWriteIt = seen.scripts
    .split(/[\n|;]/)
    .some((command) => command.includes(opening) && !/^\s*[ef]?grep\b[^&]*$/.test(command));
  if (!mayWriteIt) return seen.ranProgram ? 'likely' : 'proved';
  return seen.ranProgram ? undefined : 'likely';
}

function onlyFilters(scripts: string): boolean {
  return !REWRITES.test(scripts) && !PRINTS.test(scripts);
}

/** How the lines that programs print begin: their strings, up to the first format or escape. */
function openingsOf(sources: string[]): string[] {
  return sources
    .flatMap(
      (source) => source.replace(/^\s*#\s*include.*/gm, '').match(/"([^"\\\n]|\\.)*"/g) ?? [],
    )
    .map((literal) => literal.slice(1, -1).split(/[%\\]/)[0].trim())
    .filter((opening) => opening.length >= SHORTEST_OPENING);
}
