// A stored run replays only if its guest takes the same steps as when it was recorded. These figures
// come from the first release of the engine xv6farm-1. If one moves, so must ENGINE_VERSION.

import t from 'tap';
import { ENGINE_VERSION, Machine } from '../../dist/emulator/index.js';
import { pinnedBoot } from './pinned/boot.js';

t.setTimeout(300_000);

// CPUs, seed, steps to the prompt and to the end, guest time, console digest, instructions by CPU.
const PINNED = [
  [1, 0, 327757, 1074195, 2492010, '215ee96f003b8015', [1073956]],
  [1, 1, 327753, 1074064, 2844599, 'e632647a353f6188', [1073843]],
  [1, 6, 327746, 1074153, 2527783, '58b61180a71b5fea', [1073934]],
  [2, 0, 332993, 1082527, 2195343, '8d83dd0e1a2c6058', [566802, 515479]],
  [2, 1, 334507, 1119478, 2515326, '42aea3161c4ea9db', [803599, 315633]],
  [2, 2, 340893, 1159380, 2173191, 'ab6f941c0a5cede8', [802467, 356675]],
  [2, 3, 340683, 1156281, 2912623, '9d1fa8e90e0d1747', [840979, 315047]],
  [2, 4, 365804, 1126682, 2274158, '5cdaf0983334cfc0', [757364, 369080]],
  [4, 5, 345963, 1174685, 2208920, 'fa7a4da0f1fccb3e', [655247, 245209, 147791, 126153]],
];

t.equal(ENGINE_VERSION, 'xv6farm-1', 'the figures are those of this engine');

for (const [cpus, seed, prompt, end, time, console, retired] of PINNED) {
  t.test(
    `${cpus} CPUs with seed ${seed} take the steps that they took when released`,
    async (t) => {
      const { output, figures } = pinnedBoot(Machine, cpus, seed);
      t.match(output, /\n1 2 8 ?\n\$ $/);
      t.strictSame(figures, { prompt, end, time, retired, console });
    },
  );
}
