// Reads a Makefile's text for the targets that grade. Nothing is expanded or run.

export const MAKEFILES = ['GNUmakefile', 'makefile', 'Makefile'];

/** A target's rule with its recipe, blanks apart. Empty if there is none. */
export function ruleOf(makefile: string, target: string): string {
  const rules = makefile
    .replace(/\r/g, '')
    .replace(/\\\n/g, ' ')
    .match(/^[^\s#:=][^\n:=]*:(?!=).*(\n\t.*)*/gm);
  const own = rules?.filter((rule) => rule.split(':')[0].split(/\s+/).includes(target));
  return (own ?? [])
    .join('\n')
    .replace(/[ \t]+/g, ' ')
    .replace(/ $/gm, '');
}

/** The targets that a command asks of the Makefile in the folder where it starts. */
export function targetsOf(command: string): string[] {
  return [...command.matchAll(/(?:^|[;&|]\s*)g?make +([^;&|<>]*)/g)]
    .flatMap(([, words]) => (/(^| )-[Cf]/.test(words) ? [] : words.split(' ')))
    .filter((word) => /^\w[\w.-]*$/.test(word) && !/^(all|clean|qemu.*|.*\.img)$/.test(word));
}
