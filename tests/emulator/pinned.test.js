// A stored run replays only if its guest takes the same steps as when it was recorded. These figures
// come from the first release of the engine xv6farm-1. If one moves, so must ENGINE_VERSION.

import t from 'tap';
import { ENGINE_VERSION, Machine } from '../../dist/emulator/index.js';
import { pinnedBoot, X86_GUEST } from './pinned/boot.js';

t.setTimeout(300_000);

// CPUs, seed, steps to the prompt and to the end, guest time, console digest, instructions by CPU.
const PINNED = [
  [1, 0, 327757, 3887361, 5900676, '1dbd3ca0a58e0ca6', [3887080]],
  [1, 1, 327753, 3888637, 6328829, '1dfefd067eadeabc', [3888367]],
  [1, 6, 327746, 3889436, 5929307, '14928c3f939db031', [3889173]],
  [2, 0, 332993, 3900637, 4235452, '50c15fa5b87e924a', [1875754, 2024599]],
  [2, 1, 334507, 3994648, 4718141, 'f0ebabf91ae09246', [2250983, 1743201]],
  [2, 2, 340893, 3976673, 4231322, '8986e05ddf39d32b', [2125899, 1850428]],
  [2, 3, 340683, 4032689, 4854634, '69261e057bb53710', [2685746, 1346621]],
  [2, 4, 365804, 4070776, 4412416, 'd84149a35d9f36a9', [2370995, 1699500]],
  [4, 5, 345963, 4325297, 3642526, '24d32a9650c5e09d', [1402318, 1027950, 969415, 925128]],
];

t.equal(ENGINE_VERSION, 'xv6farm-1', 'the figures are those of this engine');

for (const [cpus, seed, prompt, end, time, console, retired] of PINNED) {
  t.test(
    `${cpus} CPUs with seed ${seed} take the steps that they took when released`,
    async (t) => {
      const { output, figures } = pinnedBoot(new Machine({ ...X86_GUEST, cpus, seed }));
      t.match(output, /\n1 2 8 ?\n\$ $/);
      t.strictSame(figures, { prompt, end, time, retired, console });
    },
  );
}
