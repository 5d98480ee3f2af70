// Text that is not UTF-8 and does not say what it is: names in old zips, and spreadsheets' CSV.
// The guess is the first code page in which every word is spelt like a word. It can be wrong, so
// callers say that they guessed, and take an option that overrides it.

import { createRequire } from 'node:module';
import type Iconv from 'iconv-lite';
import { IntakeError } from './types.js';

/** Loaded on first use: most classes are all UTF-8. */
const iconv = () => createRequire(import.meta.url)('iconv-lite') as typeof Iconv;

const latin = (text: string): boolean =>
  !/[^\p{ASCII}\p{Script=Latin}’‘“”–—\u00a0]|[ªºƒ]|[^\p{ASCII}]{4}/u.test(text) &&
  !/\p{L}[‘“]\p{L}/u.test(text);
const alphabet = (letters: string) => (text: string) =>
  !new RegExp(`[^\\p{ASCII}${letters}]|[a-zA-Z][${letters}]|[${letters}][a-zA-Z]`, 'u').test(text);
const only = (letters: string) => (text: string) =>
  !new RegExp(`[^\\p{ASCII}\\u3000-\\u3002（）${letters}]`, 'u').test(text);

const cyrillic = alphabet('А-яЁёЄєІіЇїҐґЎў');
const SPELLING: Record<string, (text: string) => boolean> = {
  cp437: latin,
  cp850: latin,
  'windows-1252': latin,
  'windows-1250': latin,
  macintosh: latin,
  cp866: cyrillic,
  'windows-1251': cyrillic,
  shift_jis: only('\\u3040-\\u30ff\\u4e00-\\u9fff々'),
  'euc-kr': only('\\uac00-\\ud7a3'),
  gbk: only('\\u4e00-\\u9fff·'),
  big5: only('\\u4e00-\\u9fff'),
};

const ASIAN = ['shift_jis', 'euc-kr', 'gbk', 'big5'];
/** The zip format's own default is code page 437. */
const NAME_ENCODINGS = ['cp437', 'cp850', 'windows-1252', 'cp866', 'windows-1251', ...ASIAN];
export const SHEET_ENCODINGS = [
  'windows-1252',
  'macintosh',
  'windows-1250',
  'cp850',
  'windows-1251',
  ...ASIAN,
];

/** A capital inside a word is what a letter of another code page most often turns into. */
const MISPLACED_CAPITAL =
  /\p{Ll}(?!\p{ASCII})\p{Lu}|\p{Lu}(?!\p{ASCII})\p{Lu}\p{Ll}|(?!\p{ASCII})\p{Lu}\p{Lu}\p{Ll}/u;

/** These decode almost any bytes, so each is first tried on the range of its everyday characters. */
const EVERYDAY: Record<string, RegExp> = {
  'euc-kr': /[\xa1-\xfe]{2}/g,
  gbk: /[\xa1-\xfe]{2}/g,
  big5: /[\xa1-\xc6][\x40-\x7e\xa1-\xfe]/g,
};

function isEveryday(bytes: Buffer, encoding: string): boolean {
  const pairs = EVERYDAY[encoding];
  return !pairs || !/[\x80-\xff]/.test(bytes.toString('latin1').replace(pairs, ''));
}

export function guessEncoding(bytes: Buffer, candidates: string[]): string {
  const fitting = candidates.filter((encoding) => {
    const text = decode(bytes, encoding);
    return SPELLING[encoding](text) && !MISPLACED_CAPITAL.test(text);
  });
  return fitting.find((encoding) => isEveryday(bytes, encoding)) ?? fitting[0] ?? candidates[0];
}

export function decode(bytes: Buffer, encoding: string): string {
  return iconv().decode(bytes, encoding);
}

export function checkEncoding(option: string, encoding: string | undefined): void {
  if (encoding !== undefined && !iconv().encodingExists(encoding)) {
    throw new IntakeError(
      `${option}: no encoding is called "${String(encoding)}". Try windows-1252, cp437, gbk or shift_jis.`,
    );
  }
}

/** Decodes the names of one archive or folder, which share a code page, and remembers a guess. */
export class NameDecoder {
  guess?: { encoding: string; example: string };

  constructor(private readonly encoding?: string) {}

  /** Takes each name's bytes as a Latin-1 string. */
  decodeAll(raw: string[]): string[] {
    if (raw.length === 0) return [];
    const words = new Set<string>();
    for (const name of raw) for (const word of name.split('/')) words.add(word);
    const sample = Buffer.from([...words].join('\n'), 'latin1');
    const encoding = this.encoding ?? guessEncoding(sample, NAME_ENCODINGS);
    const names = raw.map((name) => decode(Buffer.from(name, 'latin1'), encoding));
    if (!this.encoding) this.guess ??= { encoding, example: names[0] };
    return names;
  }
}
