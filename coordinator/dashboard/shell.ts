// The dashboard's one document: an empty frame, which page/main.ts fills.

import { createHash } from 'node:crypto';
import { NOTHING_MATCHES, searchForm } from '../reports/html/grid.js';
import { h, Html } from '../reports/html/tag.js';
import { LIBRARIES, STYLES } from './assets.js';

const KEYS: [keys: string[], what: string][] = [
  [['←', '↑', '↓', '→'], 'Move in the grid. An open case follows'],
  [['Home', 'End'], 'First or last case; with Ctrl, submission'],
  [['PgUp', 'PgDn'], 'A screen of submissions'],
  [['Enter'], 'Open the case; again, go into its panel'],
  [['n', 'p'], 'Next or previous failure'],
  [['c'], 'Copy the debug command'],
  [['t'], 'Open a terminal on the kernel'],
  [['d'], 'Read the code: its diff against the starter'],
  [['e'], 'Export'],
  [['/'], 'Search'],
  [['Esc'], 'Leave the terminal, or close the case'],
  [['?'], 'Show these keys'],
];

const body = (
  exportDialog: Html,
): Html => h`<header class="top" id="top"><h1>xv6farm</h1><p>Connecting…</p></header>
<p class="offline" id="offline" role="alert" hidden>The connection to xv6farm is lost, so this is the run as it last stood. Trying again…</p>
<main>
  <div class="work">
    <div id="figures"></div>
    <section class="card results" aria-label="Results">
      <div class="tools">${searchForm(['failed', 'timeout', 'crashed', 'build-failed', 'farm-error', 'missing', 'unreadable'])}<button type="button" class="button" id="show-exports">Export</button></div>
      <div class="scroll" tabindex="-1"><table role="grid" tabindex="0" aria-label="Submissions by cases"><thead></thead><tbody></tbody></table>${NOTHING_MATCHES}</div>
      <footer><div id="legend"></div><button type="button" id="show-keys"><kbd>?</kbd> Keys</button></footer>
    </section>
    <section class="terminal-dock" id="terminal" aria-label="Terminal" hidden>
      <header><h2></h2><p role="status"></p><button type="button" class="button" name="type"></button><button type="button" class="button" name="reboot">Reboot</button><button type="button" class="button" name="close" aria-label="Close the terminal">Close</button></header>
      <div class="screen"></div>
    </section>
  </div>
  <div class="side">
    <div class="overview" id="overview" role="region" aria-label="Overview"></div>
    <aside class="panel" id="panel" tabindex="-1" aria-label="Case" hidden></aside>
  </div>
</main>
<dialog id="keys" aria-label="Keys"><form method="dialog"><header><h2>Keys</h2><button class="button">Close</button></header></form>
  <dl>${KEYS.map(([keys, what]) => h`<dt>${keys.map((key) => h`<kbd>${key}</kbd>`)}</dt><dd>${what}</dd>`)}</dl></dialog>
<dialog id="code" aria-label="Code"></dialog>${exportDialog}
<p class="spoken" id="spoken" role="status"></p>`;

/** `root` is the path under which the page finds everything else. */
export function shell(root: string, exportDialog: Html): { html: string; policy: string } {
  const imports = Object.entries(LIBRARIES).map(
    ([name, path]) => [name, `${root}/${path}`] as const,
  );
  const map = JSON.stringify({ imports: Object.fromEntries(imports) });
  const digest = createHash('sha256').update(map).digest('base64');
  const policy = [
    "default-src 'none'",
    `script-src 'self' 'sha256-${digest}'`,
    "style-src 'self' 'unsafe-inline'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "frame-ancestors 'none'",
  ].join('; ');
  const html = h`<!doctype html>
    <html lang="en"><head><meta charset="utf-8">
    <meta name="viewport" content="width=device-width, initial-scale=1">
    <title>xv6farm</title>
    <link rel="icon" href="${root}/dashboard/page/icon.svg">
    ${STYLES.map((path) => h`<link rel="stylesheet" href="${root}/${path}">`)}
    <script type="importmap">${new Html(map)}</script>
    <script type="module" src="${root}/dashboard/page/main.js"></script>
    </head><body>${body(exportDialog)}</body></html>\n`;
  return { html: html.text, policy };
}
