// `--course FILE`: a YAML file that holds a command's long flags. Its keys are the command's own
// options, and each value goes through that option's own parser, so the two cannot disagree.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { homedir } from 'node:os';
import { dirname, isAbsolute, join } from 'node:path';
import type { Command, Option } from 'commander';
import type * as Yaml from 'yaml';
import { FarmError, messageOf } from '../protocol/index.js';
import { nearest, scriptText } from '../suite/index.js';

/** An option takes a path if its placeholder is one of these. `--src <path>` is inside a submission. */
const TAKES_PATH = /<(dir|file|run|csv)>/;
/** Keys that are no flag. `class` is the command's argument. */
const OTHER_KEYS = ['class', 'due', 'late'];

/** Undoes what editors do to plain text, or throws if that would be a guess. */
function plainText(file: string): string {
  const bytes = Buffer.from(scriptText(readFileSync(file)), 'latin1');
  if (['{\\rtf', 'PK\x03\x04', '%PDF'].some((start) => bytes.indexOf(start) === 0)) {
    throw new Error('it is a document. Save it as plain text');
  }
  if (!isUtf8(bytes)) throw new Error('it is not UTF-8. Save it as that');
  const text = bytes
    .toString()
    .replaceAll('\r', '\n')
    .replace(/(?<=^\s*|^[^:\n]*:\s*)\u00a0/gm, ' ')
    .replace(/(?<=^[^:\n]*: +)[“‘](.*)[”’](?= *(#.*)?$)/gm, (_, inner) => JSON.stringify(inner));
  const cut = /^ *([\w-]+): +[^'"#\s][^#\n]* #\d.*/m.exec(text);
  if (cut) throw new Error(`the # in "${cut[0].trim()}" starts a comment. Put the value in quotes`);
  return text;
}

function readMapping(file: string): object {
  const { parse } = createRequire(import.meta.url)('yaml') as typeof Yaml;
  let document: unknown;
  try {
    // Every value is text, so that a folder may be called 2024, and a date stays as it was written.
    document = parse(plainText(file), { schema: 'failsafe', logLevel: 'error' }) ?? {};
  } catch (error) {
    throw new FarmError(`cannot read ${file}: ${messageOf(error).split(/:?\n/)[0]}.`);
  }
  if (typeof document === 'object' && !Array.isArray(document)) return document!;
  throw new FarmError(
    `${file} must hold lines of the form "key: value", with a blank after the colon.`,
  );
}

/** `--out-of`, `out_of`, `outOf` and `Out of` are one key. */
const folded = (key: string): string => key.replace(/[-_ ]/g, '').toLowerCase();

function textOf(value: unknown): string {
  if (typeof value === 'string') return value;
  throw new Error('It must be one value. Put it in quotes if it has [, { or a colon.');
}

function pathOf(value: unknown, file: string): string {
  const path = textOf(value)
    .replaceAll('\\', '/')
    .replace(/^~(?=\/|$)/, homedir);
  return isAbsolute(path) ? path : join(dirname(file), path);
}

function valueOf(option: Option, key: string, value: unknown, file: string): unknown {
  const text = TAKES_PATH.test(option.flags) ? pathOf(value, file) : textOf(value);
  if (option.required) return option.parseArg ? option.parseArg<unknown>(text, undefined) : text;
  if (!/^(true|yes|on|false|no|off)$/i.test(text)) throw new Error('It must be true or false.');
  const isOn = /^(true|yes|on)$/i.test(text);
  return option.negate && key === folded(option.long!) ? !isOn : isOn;
}

/** The options that a key may name: `--no-cache` is `no-cache: true`, and `cache: false` too. */
function optionsByKey(command: Command): Map<string, Option> {
  const options = command.options.filter(({ long }) => long !== '--course');
  return new Map(
    options.flatMap((option) => [
      [folded(option.long!), option],
      [folded(option.attributeName()), option],
    ]),
  );
}

/** Sets the command's options, but for those that were given as flags. */
export function applyCourseFile(command: Command, file: string): void {
  // The file says all there is to say of lateness, so one with no date removes a run folder's.
  command.setOptionValueWithSource('due', null, 'config');
  const options = optionsByKey(command);
  const keysSeen = new Map<string, string>();
  for (const [written, value] of Object.entries(readMapping(file))) {
    const key = folded(written);
    const option = options.get(key);
    if (!option && !OTHER_KEYS.includes(key)) {
      const known = [...options.values()].map((each) => each.name());
      const meant = nearest(written, [...known, ...OTHER_KEYS]);
      throw new FarmError(`${file} has the unknown key "${written}". Did you mean "${meant}"?`);
    }
    const name = option?.attributeName() ?? key;
    const twin = keysSeen.get(name);
    if (twin) throw new FarmError(`${file} has both "${twin}" and "${written}". Keep one.`);
    keysSeen.set(name, written);
    if (value === '' || value === null) continue;
    try {
      const other = key === 'class' ? pathOf(value, file) : (value as unknown);
      const parsed = option ? valueOf(option, key, value, file) : other;
      if (command.getOptionValueSource(name) !== 'cli') {
        command.setOptionValueWithSource(name, parsed, 'config');
      }
    } catch (error) {
      throw new FarmError(`"${written}" in ${file} is wrong. ${messageOf(error)}`);
    }
  }
}

/** It is read while the flags are parsed, so it can supply a required one. Flags win, wherever they stand. */
export function addCourseFile(command: Command): Command {
  return command
    .option('--course <file>', 'a YAML file with any of these flags, the class, and due and late')
    .on('option:course', (file: string) => applyCourseFile(command, file));
}
