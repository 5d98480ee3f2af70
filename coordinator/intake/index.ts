// Intake: from whatever an instructor downloaded to a list of submissions and their trees.

export { openClass, openTrees } from './class.js';
export { describeStudent } from './roster/enrolment.js';
export { LIMITS } from './limits.js';
export * from './types.js';
