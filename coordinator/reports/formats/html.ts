// One page for the instructor, which needs no other file and no network. It works without its
// script: a submission's panel opens because a link's target is in it.

import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { ClassFormat, RunView } from '../format.js';
import { grid } from '../html/grid.js';
import { changes, overview } from '../html/overview.js';
import { panel } from '../html/panel.js';

const STYLES = ['page.css', 'overview.css', 'grid.css', 'panel.css'];

const asset = (name: string): string =>
  readFileSync(new URL(`../html/${name}`, import.meta.url), 'utf8');

function* page(run: RunView, against?: RunView): Iterable<string> {
  const script = asset('page.js');
  const digest = createHash('sha256').update(script).digest('base64');
  yield `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-${digest}'">
<title>xv6farm report</title>
<style>${STYLES.map(asset).join('')}</style>
</head>
<body>
<main>
`;
  yield overview(run, against ? changes(run, against) : '');
  yield* grid(run);
  yield '</main>\n';
  for (const [index, submission] of run.submissions.entries()) yield panel(run, submission, index);
  yield `<script type="module">${script}</script>\n</body>\n</html>\n`;
}

export const html: ClassFormat = {
  seesHidden: true,
  render: (run) => page(run),
  renderChanges: page,
};
