// Reads xv6farm.yaml, in which a suite says what would otherwise be guessed.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join, posix } from 'node:path';
import type * as Yaml from 'yaml';
import { list } from './file-set.js';
import { SuiteError, type Suite } from './model.js';
import { nearest } from './nearest.js';
import { scriptText } from './text.js';

export const SETTINGS_FILE = 'xv6farm.yaml';

const RESULTS_KINDS = ['tap', 'junit', 'gradescope', 'autolab', 'lines', 'exit'] as const;
export type ResultsKind = (typeof RESULTS_KINDS)[number];

/** Paths are relative to the home, but those of `protect` to the tree. A list's may hold `*`. */
export interface Settings {
  tree?: string;
  files?: string[];
  writes?: string[];
  ordered?: boolean;
  protect?: string[];
  grader?: string;
  results?: ResultsKind;
  'results-file'?: string;
  pattern?: string;
  points?: Suite['points'];
}

/** Gives a key's value, or throws a SuiteError that says what it must be. */
const READERS: { [Key in keyof Settings]-?: (value: unknown) => Settings[Key] } = {
  tree: path,
  files: paths,
  writes: paths,
  ordered(value) {
    const word = String(value).toLowerCase();
    if (/^(true|yes|on|false|no|off)$/.test(word)) return /^(true|yes|on)$/.test(word);
    throw new SuiteError('must be true or false');
  },
  protect(value) {
    const found = paths(value);
    if (found.some((each) => each.startsWith('..')))
      throw new SuiteError('takes paths in the tree');
    return found;
  },
  grader: text,
  results: resultsKind,
  'results-file': path,
  pattern: text,
  points(value) {
    if (typeof value !== 'object' || Array.isArray(value)) return number(value);
    return Object.entries(value!).map(([description, each]) => ({
      description,
      points: number(each),
    }));
  },
};

export function resultsKind(value: unknown): ResultsKind {
  const kind = RESULTS_KINDS.find((each) => each === String(value).toLowerCase());
  if (kind) return kind;
  throw new SuiteError(`must be one of ${RESULTS_KINDS.join(', ')}`);
}

function text(value: unknown): string {
  if (typeof value === 'string') return value.trim();
  throw new SuiteError('must be text. Put it in single quotes');
}

function number(value: unknown): number {
  if (typeof value === 'string' && /^(\d+\.?\d*|\.\d+)$/.test(value)) return Number(value);
  throw new SuiteError('takes a total, such as 100, or lines of the form "title: 10"');
}

function path(value: unknown): string {
  if (typeof value !== 'string' || /^$|^[/~]|^\w:/.test(value)) {
    throw new SuiteError('takes relative paths, such as src or ../data');
  }
  return posix.normalize(value.replaceAll('\\', '/')).replace(/\/$/, '');
}

function paths(value: unknown): string[] {
  return [value].flat().map(path);
}

/** Throws a SuiteError that names the file and the key at fault. */
export function readSettings(home: string): Settings {
  const names = list(home).filter((name) => /^xv6farm\.ya?ml(\.txt)?$/i.test(name));
  if (names.length > 1) throw new SuiteError(`${home} has both ${names.join(' and ')}. Keep one.`);
  if (names.length === 0) return {};
  const file = join(home, names[0]);
  const settings: Record<string, unknown> = {};
  for (const [key, value] of Object.entries(parseMapping(file))) {
    if (!Object.hasOwn(READERS, key)) {
      const meant = nearest(key, Object.keys(READERS));
      throw new SuiteError(`${file} has the unknown key "${key}". Did you mean "${meant}"?`);
    }
    try {
      if (value !== '') settings[key] = READERS[key as keyof Settings](value);
    } catch (error) {
      throw new SuiteError(`"${key}" in ${file} ${(error as Error).message}.`);
    }
  }
  return settings;
}

function parseMapping(file: string): object {
  // Loaded here because most suites have no such file, and it takes 25 ms.
  const { parse } = createRequire(import.meta.url)('yaml') as typeof Yaml;
  let document: unknown;
  try {
    const text = Buffer.from(scriptText(readFileSync(file)), 'latin1').toString();
    // Every value is text, so that a folder may be called 2024 or no.
    document = parse(text, { schema: 'failsafe' }) ?? {};
  } catch (error) {
    throw new SuiteError(`cannot read ${file}: ${(error as Error).message.split(/:?\n/)[0]}.`);
  }
  if (typeof document === 'object' && !Array.isArray(document)) return document!;
  throw new SuiteError(`${file} must hold lines of the form "key: value".`);
}
