// The workloads of work.c that both machines run, short and long.

export const SHORT = 30e6;
export const LONG = 300e6;

const SYSTEM_ROWS = ['forks', 'pipes', 'files', 'exec', 'sbrk'].flatMap((work) =>
  [1, 2].flatMap((cpus) => {
    const row = { command: `work ${work}`, cpus };
    return [
      { ...row, name: `${work}, ${cpus} CPU, short`, size: SHORT, target: 1 },
      { ...row, name: `${work}, ${cpus} CPU, long`, size: LONG, target: 2 },
    ];
  }),
);

export const WORK_ROWS = [
  ...SYSTEM_ROWS,
  { name: 'sort, short', command: 'work sort', size: SHORT, target: 1.5 },
  { name: 'sort, long', command: 'work sort', size: 5 * LONG, target: 1.5 },
];

export const BOOT_ROW = { name: 'boot to the prompt, process start included' };
export const SLEEP_ROW = { name: 'sleep(300), as in a case', command: 'work nap 300', warm: true };
