// Task switches: what they save and load, and the busy bits, NT and back links that they keep.
// Intel manual, volume 3, chapter 7.

import { stateAddress } from '../guest.js';
import { cleanFault, fault, mapping, PAGING, PART, scenario } from '../scenario.js';
import * as world from '../world.js';

const { AT, CR0, FLAG, SELECTOR, VECTOR, descriptor, dwords, gate, gdtEntry, idtEntry, tssField } =
  world;
const { CODE3, DATA0, DATA3, TASK, TASK_B, TASK_C, X } = SELECTOR;
const b = (field, value) => [tssField(AT.TSS_B, field), dwords(value)];
const ENTRIES = [b('eip', PART(1)), [tssField(AT.TSS_C, 'eip'), dwords(PART(2))]];
const busy = (selector, is) => [gdtEntry(selector) + 5, Uint8Array.of(is ? 0x8b : 0x89)];
const saved = (field, value) => [tssField(AT.TSS, field), dwords(value)];
const IGNORE_RF = [[tssField(AT.TSS, 'eflags'), dwords(FLAG.RF)]];

const task = (name, code, { patches = [], ...setup }, expect) =>
  scenario(name, code, { patches: [...ENTRIES, ...patches], ignore: IGNORE_RF, ...setup }, expect);
const inB = { tr: TASK_B, cr0: 0x31 | CR0.TS, eax: AT.STACK_B * 0x10000, esp: AT.STACK_B };
const taskGate = (vector) => [idtEntry(vector), gate(0x85, TASK_B)];

/** A bad segment faults in the new task, so the fault goes to a third one, which pops its code. */
const broken = (name, patches, vector, error) =>
  task(
    `a new task with ${name} is #${vector}`,
    ['ljmp $TASK_B, $0', '', 'pop %ebx'],
    {
      patches: [...patches, [idtEntry(VECTOR[vector]), gate(0x85, TASK_C)]],
      ignore: [[AT.TSS_B + 32, Buffer.alloc(64, 0xff)]],
    },
    { tr: TASK_C, ebx: error, memory: [[AT.TSS_C, dwords(TASK_B)]] },
  );

export default [
  task(
    'a jump saves one task and loads another',
    ['ljmp $TASK_B, $0', ''],
    { eax: 5, edi: 6, eflags: 0x8d7 },
    {
      ...inB,
      eflags: 2,
      memory: [
        busy(TASK, false),
        busy(TASK_B, true),
        b('link', 0),
        saved('eip', AT.CODE + 7),
        saved('eflags', 0x8d7),
        saved('eax', 5),
        saved('edi', 6),
        saved('esp', AT.STACK),
        saved('gs', DATA0),
      ],
    },
  ),
  task(
    'a call nests the new task',
    ['lcall $TASK_B, $0', ''],
    {},
    {
      ...inB,
      eflags: FLAG.NT | 2,
      memory: [busy(TASK, true), busy(TASK_B, true), b('link', TASK)],
    },
  ),
  task(
    'iret with NT returns to the calling task',
    ['lcall $TASK_B, $0', 'iret'],
    { eax: 5 },
    {
      tr: TASK,
      eax: 5,
      eflags: 2,
      memory: [busy(TASK, true), busy(TASK_B, false), b('eflags', 2), b('eip', PART(1) + 1)],
    },
  ),
  task(
    'tasks nest twice',
    ['lcall $TASK_B, $0', 'lcall $TASK_C, $0; iret', 'iret'],
    {},
    { tr: TASK, memory: [busy(TASK_C, false), [AT.TSS_C, dwords(TASK_B)]] },
  ),
  task(
    'a task gate lets ring 3 reach an inner task',
    ['lcall $X, $0', ''],
    { ring: 3, patches: [[gdtEntry(X), gate(0xe5, TASK_B)]] },
    { ...inB, memory: [saved('cs', CODE3)] },
  ),
  task(
    'a task may run in ring 3',
    ['ljmp $TASK_B, $0', 'here: hlt'],
    { patches: [b('cs', CODE3), ...['ss', 'ds', 'es', 'fs', 'gs'].map((name) => b(name, DATA3))] },
    fault('GP', 0, { ...inB, cs: CODE3 }),
  ),
  task(
    'a switch loads CR3 when paging is on',
    ['ljmp $TASK_B, $0', ''],
    { cr0: PAGING, patches: [b('cr3', AT.DIRECTORY | 8)] },
    { cr3: AT.DIRECTORY | 8 },
  ),
  task(
    'a switch loads the LDT before the segments',
    ['ljmp $TASK_B, $0', 'mov %fs:0, %eax'],
    {
      patches: [
        b('ldtr', X),
        b('fs', 4),
        [gdtEntry(X), descriptor(0x82, { base: AT.LDT + 8, limit: 7, flags: 0 })],
        [AT.LDT + 8, descriptor(0x93, { base: AT.DATA })],
        [AT.DATA, dwords(77)],
      ],
    },
    { ldtr: X, eax: 77 },
  ),
  task('the new task finds the x87 closed', ['ljmp $TASK_B, $0', 'here: fld1'], {}, fault('NM')),
  task(
    'int through a task gate nests the task',
    ['int $0x20', ''],
    { patches: [taskGate(0x20)] },
    { ...inB, eflags: FLAG.NT | 2, memory: [saved('eip', AT.CODE + 2)] },
  ),
  task(
    'a fault through a task gate pushes its error code there',
    ['mov %ax, %ds', 'pop %ebx'],
    { eax: 0xf8, patches: [taskGate(VECTOR.GP)] },
    { ...inB, ebx: 0xf8, memory: [saved('eip', AT.CODE)] },
  ),
  task(
    'a task gate survives a kernel stack overflow',
    ['push %eax', 'pop %ebx'],
    { cr0: PAGING, esp: AT.DATA, patches: [taskGate(VECTOR.DF), mapping(AT.DATA - 4, 0)] },
    { tr: TASK_B, ebx: 0, cr2: AT.DATA - 4 },
  ),
  task(
    'a switch to a 16-bit TSS loads words',
    ['ljmp $X, $0', 'ljmp $TASK_C, $0', ''],
    {
      patches: [
        [gdtEntry(X), descriptor(0x81, { base: AT.DATA, limit: 0x2b, flags: 0 })],
        [
          AT.DATA,
          world.integers(
            2,
            0,
            0,
            0,
            0,
            0,
            0,
            0,
            PART(1),
            2,
            1,
            2,
            3,
            4,
            5,
            6,
            7,
            8,
            DATA0,
            SELECTOR.CODE0,
            DATA0,
            DATA0,
            0,
          ),
        ],
      ],
    },
    {
      tr: TASK_C,
      memory: [
        [
          AT.DATA + 14,
          world.integers(
            2,
            PART(1) + 7,
            2,
            1,
            2,
            3,
            4,
            5,
            6,
            7,
            8,
            DATA0,
            SELECTOR.CODE0,
            DATA0,
            DATA0,
            0,
          ),
        ],
      ],
    },
  ),

  task(
    'the T bit traps before the new task begins',
    ['ljmp $TASK_B, $0', 'here: nop'],
    { patches: [b('iomap', (104 << 16) | 1)], departure: 'QEMU 7.2 ignores the bit' },
    { ...inB, vector: VECTOR.DB },
  ),
  task('a jump to a busy task is #GP', 'here: ljmp $TASK, $0', {}, cleanFault('GP', TASK)),
  task(
    'ring 3 cannot jump to an inner task',
    'here: ljmp $TASK_B, $0',
    { ring: 3 },
    cleanFault('GP', TASK_B),
  ),
  task(
    'a jump to an absent task is #NP',
    'here: ljmp $TASK_B, $0',
    { patches: [[gdtEntry(TASK_B) + 5, Uint8Array.of(9)]] },
    cleanFault('NP', TASK_B),
  ),
  task(
    'a jump to a short TSS is #TS',
    'here: ljmp $TASK_B, $0',
    { patches: [[gdtEntry(TASK_B), Uint8Array.of(0x66)]] },
    cleanFault('TS', TASK_B),
  ),
  task(
    'iret to a task that is not busy is #TS',
    ['here: iret', ''],
    { eflags: FLAG.NT | 2, patches: [[AT.TSS, dwords(TASK_B)]] },
    cleanFault('TS', TASK_B),
  ),
  task(
    'a TSS in an absent page faults in the old task',
    'here: ljmp $X, $0',
    {
      cr0: PAGING,
      patches: [
        [gdtEntry(X), descriptor(0x89, { base: AT.DATA, limit: 0x67, flags: 0 })],
        mapping(AT.DATA, 0),
      ],
      ignore: [[stateAddress('cr2'), dwords(0xff)]],
    },
    cleanFault('PF'),
  ),
  broken('a data segment for its LDT', [b('ldtr', DATA0)], 'TS', DATA0),
  broken('a data segment for its code', [b('cs', DATA0)], 'TS', DATA0),
  broken("another ring's stack", [b('ss', DATA3)], 'TS', DATA3 & ~3),
  broken('an absent data segment', [b('es', X), [gdtEntry(X), descriptor(0x13)]], 'NP', X),
  task(
    'ltr marks its task busy',
    'ltr %ax',
    { eax: TASK_B },
    { tr: TASK_B, memory: [busy(TASK_B, true)] },
  ),
  task('ltr of a busy task is #GP', 'here: ltr %ax', { eax: TASK }, cleanFault('GP', TASK)),
];
