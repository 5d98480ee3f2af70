// Picks a ModRM encoding at random, and register values that aim it at a given offset.

import { integers } from './world.js';

const [EBX, ESP, EBP, ESI, EDI] = [3, 4, 5, 6, 7];
const PAIRS = [[EBX, ESI], [EBX, EDI], [EBP, ESI], [EBP, EDI], [ESI], [EDI], [EBP], [EBX]];

const displacementFor = (random, mod) => [0, random.between(-128, 127), random.word()][mod];

function narrow(random, offset) {
  const [mod, rm] = [random.below(3), random.below(8)];
  if (mod === 0 && rm === 6) return { mod, rm, tail: integers(2, offset), registers: [] };
  const [base, index] = PAIRS[rm];
  const displacement = displacementFor(random, mod);
  const indexValue = index === undefined ? 0 : random.word();
  const baseValue = (random.word() << 16) | ((offset - displacement - indexValue) & 0xffff);
  return {
    ...{ mod, rm, stack: base === EBP },
    tail: mod === 0 ? [] : integers(mod, displacement),
    registers: [[base, baseValue], ...(index === undefined ? [] : [[index, indexValue]])],
  };
}

function wide(random, offset, esp) {
  let mod = random.below(3);
  const rm = random.oneIn(3) ? ESP : random.below(8);
  const scale = random.below(4);
  const base = rm === ESP ? random.below(8) : rm;
  const index = rm === ESP ? random.below(8) : ESP;
  const hasBase = mod !== 0 || base !== EBP;
  const registers = [];
  let rest = offset;
  if (index !== ESP) {
    registers.push([index, random.word()]);
    rest -= registers[0][1] << scale;
  }
  // ESP must stay where it is, and an index is already chosen: the displacement makes up for them.
  const given = !hasBase ? 0 : base === ESP ? esp : base === index ? registers[0][1] : undefined;
  let displacement = displacementFor(random, mod);
  if (given === undefined) registers.push([base, rest - displacement]);
  else [mod, displacement] = [hasBase ? 2 : 0, rest - given];
  const size = !hasBase || mod === 2 ? 4 : mod;
  return {
    ...{ mod, rm, registers, stack: hasBase && (base === ESP || base === EBP) },
    throughEsp: base === ESP,
    tail: [
      ...(rm === ESP ? [(scale << 6) | (index << 3) | base] : []),
      ...(size === 0 ? [] : integers(size, displacement)),
    ],
  };
}

/**
 * Gives `mod`, `rm`, the `tail` of bytes after them, the `registers` to load as [number, value],
 * and whether the default segment is the `stack`.
 */
export const memoryOperand = (random, addressBits, offset, esp) =>
  addressBits === 16 ? narrow(random, offset) : wide(random, offset, esp);
