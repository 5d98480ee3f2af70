// The dashboard at 1,000 submissions by 50 cases, in Chromium: what each thing that an instructor
// does costs the page's main thread. It is CPU time, so a busy host changes it little.
import { setTimeout as sleep } from 'node:timers/promises';
import { startDashboard } from '../dist/coordinator/dashboard/index.js';
import { launchChromium, newPage } from '../tests/fixtures/browser.js';
import { scriptedRun } from '../tests/fixtures/scripted-run.js';

const [SUBMISSIONS, CASES] = [1000, 50];
const STEPS = 60;

/** Every submission fails some cases, each in one of a few ways. */
function makeClass() {
  return Array.from({ length: SUBMISSIONS }, (_, index) => ({
    id: `submission_${4000 + index}`,
    tests: Array.from({ length: CASES }, (_, at) =>
      (index * 7 + at * at) % (5 + (index % 40)) === 0 ? `wrong ${index % 3}\n` : 'right\n',
    ),
  }));
}

async function measure(page, teardown) {
  const session = await page.context().newCDPSession(page);
  await session.send('Performance.enable', { timeDomain: 'threadTicks' });
  const spentMs = async () => {
    const { metrics } = await session.send('Performance.getMetrics');
    return 1000 * metrics.find(({ name }) => name === 'TaskDuration').value;
  };
  const drawn = () =>
    page.evaluate('new Promise((done) => requestAnimationFrame(() => setTimeout(done)))');
  const show = (what, ms) => console.log(`${what.padEnd(44)}${ms.toFixed(1).padStart(8)}`);
  const each = async (what, steps, act) => {
    const before = await spentMs();
    for (let step = 0; step < steps; step++) await act(step).then(drawn);
    show(what, ((await spentMs()) - before) / steps);
  };

  console.log(`${'main thread, for each'.padEnd(44)}${'CPU ms'.padStart(8)}`);
  let [updates, before] = [0, 0];
  page.on('websocket', (socket) => socket.on('framereceived', () => updates++));
  await scriptedRun(teardown, {
    suites: { tests: Array(CASES).fill({ out: 'right\n' }) },
    submissions: makeClass(),
    pace: () => sleep(10),
    async watch(run, live) {
      const dashboard = await startDashboard({ run, live });
      teardown.teardown(() => dashboard.close());
      await page.goto(dashboard.url);
      await page.waitForSelector('td .v');
      [updates, before] = [0, await spentMs()];
    },
  });
  await page.waitForSelector('#top .finished');
  show('live update (five a second)', ((await spentMs()) - before) / updates);

  const scroll = (pixels) =>
    page.evaluate(`document.querySelector('.scroll').scrollBy(0, ${pixels})`);
  await each('frame of scrolling, two rows', STEPS, () => scroll(56));
  await each('jump to a screen of other rows', STEPS / 3, () => scroll(1100));
  await each('arrow key', STEPS, () => page.keyboard.press('ArrowUp'));
  await page.keyboard.press('/');
  await each('key of a search', STEPS / 3, (step) =>
    page.keyboard.press(step % 2 ? 'Backspace' : '7'),
  );
}

export async function run() {
  const endings = [];
  const teardown = { teardown: (ending) => endings.unshift(ending) };
  try {
    await measure(await newPage(await launchChromium(teardown)), teardown);
  } finally {
    for (const ending of endings) await ending();
  }
}
