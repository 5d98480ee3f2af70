// Every trial of the conformance guest, in groups. CONFORMANCE_SEED picks other random operands.

import { trialsOf } from './draft.js';
import arithmetic from './forms/arithmetic.js';
import control from './forms/control.js';
import transfers from './forms/transfers.js';
import x87 from './forms/x87.js';
import { protectionTrials } from './protection.js';
import { assembleScenarios } from './scenario.js';
import devices from './scenarios/devices.js';
import exceptions from './scenarios/exceptions.js';
import fxsave from './scenarios/fxsave.js';
import paging from './scenarios/paging.js';
import privilege from './scenarios/privilege.js';
import segments from './scenarios/segments.js';
import tasks from './scenarios/tasks.js';

const seed = Number(process.env.CONFORMANCE_SEED ?? 0);

const ofForms = (forms) => () =>
  forms.flatMap((form) => {
    const weight = form.weight ?? 1;
    return trialsOf(form, seed, Math.ceil(weight), weight < 1 ? 2 : 5);
  });

const ofScenarios = (scenarios) => () => assembleScenarios(scenarios);

export const GROUPS = {
  arithmetic: ofForms(arithmetic),
  transfers: ofForms(transfers),
  control: ofForms(control),
  x87: ofForms(x87),
  protection: () => protectionTrials(seed, 150),
  exceptions: ofScenarios([...exceptions, ...fxsave]),
  paging: ofScenarios(paging),
  segments: ofScenarios(segments),
  privilege: ofScenarios(privilege),
  tasks: ofScenarios(tasks),
  devices: ofScenarios(devices),
};
