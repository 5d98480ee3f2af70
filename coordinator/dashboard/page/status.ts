// How the run itself is doing: its progress, its agents and its warnings.

import { card } from '../../reports/html/overview.js';
import type { Summary } from '../../reports/html/summary.js';
import { anchor, h, percent, stack, type Html, type Tally } from '../../reports/html/tag.js';
import { count } from '../../reports/marks.js';
import type { AgentLine, Status } from '../messages.js';

const NAMED_ROWS = 3;

const PHASES: Record<Status['phase'], string> = {
  grading: 'Grading',
  finished: 'Finished',
  unfinished: 'Not finished',
};

const STATES: Record<AgentLine['state'], string> = {
  present: 'idle',
  left: 'has left',
  lost: '⚠ has fallen silent',
  incompatible: '⚠ is another version',
  done: 'done',
};

function duration(seconds: number): string {
  const whole = Math.ceil(seconds);
  if (whole < 100) return `${whole} s`;
  const minutes = Math.round(whole / 60);
  return minutes < 100 ? `${minutes} min` : `${(minutes / 60).toFixed(1)} h`;
}

export function tallyOf({ rows }: Summary): Tally {
  const tally: Tally = {};
  for (const { cells } of rows) for (const cell of cells) tally[cell] = (tally[cell] ?? 0) + 1;
  return tally;
}

export function progressText({ phase, done, total, seconds, secondsLeft, agents }: Status): string {
  const [some, all] = [done, total].map((number) => number.toLocaleString('en'));
  if (phase === 'finished')
    return `${all} ${total === 1 ? 'case' : 'cases'} in ${duration(seconds!)}`;
  if (phase === 'unfinished') return `${some} of ${all} cases`;
  if (done === total) return 'explaining the last failures';
  if (!agents.some(({ state }) => state === 'present'))
    return `${some} of ${all} · waiting for an agent`;
  return `${some} of ${all}${secondsLeft === undefined ? '' : ` · about ${duration(secondsLeft)} left`}`;
}

export function pageTitle(name: string, { phase, done, total }: Status): string {
  return `${phase === 'grading' ? `${Math.floor((100 * done) / (total || 1))}% · ` : ''}${name} · xv6farm`;
}

export function topBar(name: string, { about }: Summary, status: Status, tally: Tally): Html {
  const { phase, done, total } = status;
  return h`<h1>xv6farm <bdi>${name}</bdi></h1><p>${about}</p>
    <div class="progress" role="progressbar" aria-label="Progress" aria-valuemax="${total}" aria-valuenow="${done}">
    <p><b class="${phase}">${PHASES[phase]}</b><span>${progressText(status)}</span></p>${stack(tally)}</div>`;
}

export function agentsCard({ agents, phase }: Status, { rows }: Summary): Html | false {
  const items = agents.map(({ name, state, slots, busy, cases, rows: at }) => {
    const names = at
      .slice(0, NAMED_ROWS)
      .map((row) => h`<a href="#${anchor(row)}" tabindex="-1"><bdi>${rows[row].name}</bdi></a>`);
    const doing = busy > 0 ? h`${busy} of ${slots} busy ${names}` : STATES[state];
    return h`<li class="${state}"><b title="${name}">${name}</b><span class="stack"><i style="width:${percent(busy, slots)}"></i></span><span>${doing}</span><em>${count(cases, 'case')}</em></li>`;
  });
  if (items.length === 0 && phase !== 'grading') return false;
  const body =
    items.length > 0 ? h`<ul class="agents">${items}</ul>` : h`<p>None has come yet.</p>`;
  return card('agents', 'Agents', items.length, body);
}

export function warningsCard({ warnings }: Status): Html | false {
  const items = warnings.toReversed().map((text) => h`<li>${text}</li>`);
  return (
    items.length > 0 &&
    card('warnings', 'Warnings', items.length, h`<ul class="list warnings">${items}</ul>`)
  );
}
