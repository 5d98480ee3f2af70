// The dialog that downloads a report, and shows what `xv6farm report` would warn of.

import { h } from '../../reports/html/tag.js';
import { request } from './connection.js';
import { byId, draw } from './draw.js';

const form = byId('export-form') as HTMLFormElement;
const tell = (lines: string[], kind = ''): void =>
  void draw(
    form.querySelector('[role=status]')!,
    h`${lines.map((line) => h`<p class="${kind}">${line}</p>`)}`.text,
  );

async function download(): Promise<void> {
  tell(['Making it…']);
  const fields = [...new FormData(form)] as [string, string][];
  const response = await request(`export?${new URLSearchParams(fields).toString()}`);
  const about = decodeURIComponent(response.headers.get('X-Export')!);
  const { name, warnings } = JSON.parse(about) as { name: string; warnings: string[] };
  const href = URL.createObjectURL(await response.blob());
  Object.assign(document.createElement('a'), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
  tell([`Saved as ${name}.`, ...warnings]);
}

function showFields(): void {
  const isImport = form.querySelector('option:checked[data-import]') !== null;
  Object.assign(form.querySelector('fieldset')!, { hidden: !isImport, disabled: !isImport });
  tell([]);
}

export const showExports = (): void => (byId('export') as HTMLDialogElement).showModal();

showFields();
form.querySelector('select')!.addEventListener('change', showFields);
form.addEventListener('submit', (event) => {
  event.preventDefault();
  download().catch((error: Error) =>
    tell([error instanceof TypeError ? 'xv6farm does not answer.' : error.message], 'refused'),
  );
});
