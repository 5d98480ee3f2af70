// Takes out of a Makefile the work that cannot change what it builds. With every step in the cache,
// xv6's Makefile still starts 600 processes, and three in four are probes or write listings.
// Each line stays where it was, so make's messages name the right one.

const MAX_SCRIPTS = 50;

/** A question to the compiler or linker, in a variable that make expands anew for every file. */
const PROBE =
  /\$\(shell \$\((?:CC|LD)\) (?:-V |-[fm][\w-]+ -E -x c \/dev\/null )[^$()#\n]{0,200}\)/g;

/** A whole recipe line that only writes a listing or a symbol table. */
const LISTING =
  /^\t@?\$\(OBJDUMP\) -[SDdt] [\w$@<*()./-]+ (?:\| sed '[^'\n]*' )?> ?[\w$@<*()./-]+\.(?:asm|sym)$/gm;

/** A recipe line that makes an empty disk with two system calls for each sector. */
const BLANK_DISK = /^(\t@?dd if=\/dev\/zero of=[\w$@()./-]+) count=([1-9]\d*)000$/gm;

export function withLargeBlocks(text: string): string {
  return text.replace(BLANK_DISK, '$1 bs=512000 count=$2');
}

export function withProbesRemembered(text: string): string {
  // A target with its own compiler may get another answer.
  if (/^[^\t\n#=:]*:[^\n#=:]*\b(CC|LD|TOOLPREFIX) *[:+?]?=/m.test(text)) return text;
  let count = 0;
  return text.replace(/^\w+ *\+?=.*$/gm, (assignment) =>
    assignment.replace(PROBE, (probe) => {
      const name = `xv6farm_probe${count++}`;
      const unknown = `$(filter undefined,$(origin ${name}))`;
      return `$(if ${unknown},$(eval ${name} := $${probe}))$(${name})`;
    }),
  );
}

/** The scripts and other Makefiles that a Makefile names. */
function scriptsIn(text: string): string[] {
  const settings = [...text.matchAll(/^(\w+) *[:?]?= *([\w./-]+) *$/gm)];
  const values = new Map(settings.map(([, name, value]) => [name, value]));
  const valueOf = (use: string) => values.get(use.replace(/\W/g, '')) ?? use;
  const words = new Set(text.replace(/#.*/g, '').match(/(?:\$\(\w+\)|[\w$./-])+/g));
  return [...words]
    .filter((word) => /^\.\.?\/|\.(sh|pl|py|awk|mk)$/.test(word))
    .slice(0, MAX_SCRIPTS)
    .map((word) => word.replace(/\$(\(\w+\)|\w)/g, valueOf));
}

/** Whether it, or a script that it names, does more with a listing than write it and clean it away. */
export function readsListings(text: string, read: (path: string) => string): boolean {
  const harmless = /#.*|>[ \t]*\S{1,200}\.(asm|sym)|\*\.(asm|sym)|^\trm .*/gm;
  const names = (code: string) => /\.(asm|sym)\b/.test(code) && !code.includes('\0');
  const code = (path: string) =>
    path.endsWith('.mk') ? read(path).replace(harmless, '') : read(path);
  return names(text.replace(harmless, '')) || scriptsIn(text).some((path) => names(code(path)));
}

export function withoutListings(text: string, keepSymbols: boolean): string {
  return text.replace(LISTING, (line, at: number) =>
    text[at - 2] === '\\' || (keepSymbols && line.endsWith('.sym')) ? line : '\t',
  );
}
