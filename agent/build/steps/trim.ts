// Trims headers to what one source file uses of them.
//
// Every student adds a line to defs.h, user.h and syscall.h, so no two submissions have the same
// input for any file, though the object code of most is the same. Without the comments, macros and
// prototypes that the file never mentions, the inputs are the same too. The compiler is given the
// trimmed headers, cache or no cache, so nothing rests on their being equivalent but the student's
// own build: a line is dropped only if it is sure to be valid and to have no effect.
//
// Code and types keep their line numbers. Prototypes that stay get line 0, DWARF's "unknown".

import type { Outline, Part } from './outline.js';

/** Each file by its path, with the path that each of its includes leads to. */
export type Unit = Map<string, { outline: Outline; targets: Map<string, string> }>;

/** The prototypes that are valid where they stand: all the types that they name are declared. */
function soundPrototypes(unit: Unit, source: string, macros: Set<string>, given: string[]) {
  const sound = new Set<Part>();
  const declared = new Set<string>();
  const defined = new Set(given);
  const visited = new Set<string>();
  const visit = (path: string, certainly: boolean): boolean => {
    const { outline, targets } = unit.get(path)!;
    if (visited.has(path)) return true;
    visited.add(path);
    const open = [certainly];
    return (outline.parts ?? [undefined]).every((part, at, parts) => {
      if (!part) return false;
      const certain = open.at(-1) ?? false;
      const plain = !part.words.some((word) => macros.has(word));
      if (part.kind === 'if') {
        const guards = part.name && parts[at + 1]?.name === part.name && !defined.has(part.name);
        open.push(certain && Boolean(guards));
      } else if (part.kind === 'else') open[open.length - 1] = false;
      else if (part.kind === 'endif') open.pop();
      else if (part.kind === 'include') {
        const target = targets.get(part.name!);
        return part.atTop && target !== undefined && visit(target, certain);
      } else if (part.kind === 'prototype' || part.kind === 'tag') {
        const known = (part.needs ?? []).every((name) => declared.has(name));
        if (plain && part.atTop && known) sound.add(part);
      } else if (part.name) defined.add(part.name);
      if (part.gives && certain && plain) declared.add(part.gives);
      return true;
    });
  };
  return source.endsWith('.c') && visit(source, true) ? sound : new Set<Part>();
}

/** The new text of each header that can be trimmed. `defines` are the values of -D and -U. */
export function trimHeaders(unit: Unit, source: string, defines: string[]): Map<string, Buffer> {
  const files = [...unit].map(([path, { outline }]) => ({ path, outline }));
  if (files.some(({ outline }) => outline.pastes) || /##|%:/.test(defines.join())) return new Map();
  const given = defines.join(' ').match(/\w+/g) ?? [];
  const headers = files.filter(({ path, outline }) => path !== source && outline.parts);

  const macros = new Set(given);
  const mentions = new Map(given.map((word) => [word, 1]));
  for (const { outline } of files) {
    for (const word of outline.words) mentions.set(word, (mentions.get(word) ?? 0) + 1);
    for (const { kind, name } of outline.parts ?? []) {
      if (name && (kind === 'macro' || kind === 'code')) macros.add(name);
    }
  }
  const sound = soundPrototypes(unit, source, macros, given);

  // A function declared twice may be declared in two ways, which is an error to keep.
  const optional = (part: Part) =>
    part.kind === 'macro' ||
    (sound.has(part) && (part.kind === 'tag' || mentions.get(part.name!) === 1));
  const waiting = new Map<string, Part[]>();
  const used = new Set(given);
  for (const file of files) {
    if (!headers.includes(file)) file.outline.words.forEach((word) => used.add(word));
    else {
      for (const part of file.outline.parts!) {
        if (!optional(part)) part.words.forEach((word) => used.add(word));
        else if (waiting.has(part.name!)) waiting.get(part.name!)!.push(part);
        else waiting.set(part.name!, [part]);
      }
    }
  }
  for (const word of used) {
    for (const part of waiting.get(word) ?? []) part.words.forEach((more) => used.add(more));
  }

  return new Map(
    headers.map(({ path, outline }) => {
      let text = '';
      let next = -1;
      for (const part of outline.parts!) {
        if (optional(part) && !used.has(part.name!)) continue;
        const isCode = ['code', 'prototype', 'tag'].includes(part.kind);
        const line = sound.has(part) ? 0 : part.line;
        if (isCode && line !== next) text += `#line ${line}\n`;
        next = isCode && !part.text.includes('\n') && line > 0 ? line + 1 : -1;
        text += `${part.text}\n`;
      }
      return [path, Buffer.from(text, 'latin1')];
    }),
  );
}
