// Search, filter and order for the table, and the keyboard for the panels.

const { document, location } = globalThis;
const form = document.querySelector('form');
const body = document.querySelector('tbody');
const plain = (text) => text.normalize('NFKD').replace(/\p{M}/gu, '').toLowerCase();

if (form) {
  const rows = [...body.rows].map((row) => ({
    row,
    text: plain(`${row.cells[0].textContent} ${row.dataset.people}`),
    score: Number(row.dataset.score),
  }));
  const { text, outcome, order } = form.elements;
  form.hidden = false;
  form.addEventListener('submit', (event) => event.preventDefault());
  form.addEventListener('input', () => {
    const words = plain(text.value).split(/\s+/);
    const shown = rows
      .filter((each) => words.every((word) => each.text.includes(word)))
      .filter(({ row }) => !outcome.value || row.querySelector(`.${outcome.value}`))
      .sort((a, b) => order.value * (a.score - b.score));
    body.replaceChildren(...shown.map(({ row }) => row));
    form.querySelector('output').value =
      shown.length < rows.length ? `${shown.length} of ${rows.length}` : '';
  });
}

let opener;
globalThis.addEventListener('hashchange', () => {
  const panel = document.querySelector(':target')?.closest('aside');
  (panel ?? opener)?.focus({ preventScroll: true });
});
document.addEventListener('click', ({ target }) => {
  opener = target.closest('main a') ?? opener;
});
document.addEventListener('keydown', ({ key }) => {
  if (key === 'Escape' && document.querySelector(':target')) location.hash = 'closed';
});
