// SIMULATED agents, many in one process. Each is the real agent service on a connection of its own,
// with an executor that fetches the tree and makes up what a build and its cases would give: a guest
// record for each case, one image of the submission's own, and a failure in one case of twenty.
import { AgentService } from '../../dist/agent/service/index.js';
import { connectBroker, create, digestOf } from '../../dist/protocol/index.js';

const [url, count] = process.argv.slice(2);
// The NATS client makes an Error for each answered request, and 200 agents share this one thread.
Error.stackTraceLimit = 0;
const PROGRAMS = 20;
const FAILS_ONE_IN = 20;
const BOOT = 'xv6...\ncpu0: starting 0\nsb: size 1000 nblocks 941 ninodes 200\ninit: starting sh\n';

const shared = Array.from({ length: PROGRAMS }, (_, index) => Buffer.alloc(16_384, index));
const programs = shared.map((bytes, index) => ({ name: `_${index}`, digest: digestOf(bytes) }));

const outcomes = new Map();

/** Made once each, since the simulation shares its cores with what is measured. */
function outcomeOf(number, fails) {
  const out = `test_${number} is ${fails ? 'wrong' : 'right'}\n`;
  if (!outcomes.has(out)) {
    const typed = Buffer.from(`test_${number}\n`);
    const guest = create('GuestRecord', {
      flags: ['-nographic', '-smp', '1', '-m', '512'],
      programs,
      input: [...typed].map((byte, index) => ({ step: 9e7 + index * 4000, byte })),
      console: Buffer.from(`${BOOT}$ ${typed}${out}$ `),
    });
    outcomes.set(out, { guest, fields: create('CaseResult', { number, out: Buffer.from(out) }) });
  }
  return outcomes.get(out);
}

const executor = {
  async runShard(shard, { blobs, built, result }) {
    const tree = await blobs.get(shard.tree);
    for (const [index, { digest }] of programs.entries()) {
      if (!(await blobs.has(digest))) await blobs.put(shared[index]);
    }
    const image = await blobs.put(Buffer.concat([tree, shared[0]]));
    await built(create('BuildOutcome', { log: Buffer.from('gcc -c -o vm.o vm.c\n'.repeat(100)) }));
    for (const number of shard.cases) {
      const fails = (parseInt(shard.tree.slice(0, 6), 16) + number) % FAILS_ONE_IN === 0;
      const { guest, fields } = outcomeOf(number, fails);
      await result({ ...fields, guests: [{ ...guest, disks: [image] }] });
    }
  },
  async explain({ result }, { blobs }) {
    await blobs.get(result.guests[0].disks[0]);
    return { text: `test_${result.number} went wrong in a simulated way. `.repeat(5) };
  },
  async close() {},
};

for (let index = 0; index < Number(count); index++) {
  const broker = await connectBroker({ url, role: 'agent' });
  new AgentService({ broker, executor, name: `simulated-${index}`, slots: 1 });
}
process.send('ready');
process.once('disconnect', () => process.exit());
