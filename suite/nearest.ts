// Finds what a misspelt name was probably meant to be.

/** The candidate that the fewest edits lead to, whatever the letter case. */
export function nearest(word: string, candidates: readonly string[]): string | undefined {
  const distances = candidates.map((each) => editDistance(word.toLowerCase(), each.toLowerCase()));
  return candidates[distances.indexOf(Math.min(...distances))];
}

/** Levenshtein's distance. */
export function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, at) => at);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      next.push(Math.min(next[j] + 1, row[j + 1] + 1, row[j] + Number(from[i] !== to[j])));
    }
    row = next;
  }
  return row[to.length];
}
