// Writes words for sh so that they stay words, whoever chose them.

export function quote(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}

export function commandLine(words: string[]): string {
  return words.map(quote).join(' ');
}
