// Checks this Node against the package's `engines`, which npm only warns about. It imports nothing,
// so that it runs on a Node too old for the rest.

/** `range` is of the form `>=20.3`. Gives nothing if this Node will do. */
export function nodeComplaint(range: string): string | undefined {
  const least = range.replace('>=', '');
  const ours = process.versions.node;
  const steps = least.split('.').map((part, at) => Number(ours.split('.')[at]) - Number(part));
  if ((steps.find((step) => step !== 0) ?? 0) >= 0) return undefined;
  return `this is Node ${ours}, and xv6farm needs ${least} or later. Install a newer Node.`;
}
