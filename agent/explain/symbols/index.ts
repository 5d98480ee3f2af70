// Debug information: the names and types of variables, source lines, and a call's locals.

export { debugInfo } from './debug-info.js';
export {
  decode,
  elementOf,
  enclosing,
  fieldLike,
  fieldOf,
  objectAt,
  placeIn,
  showValue,
} from './places.js';
export { callFrames, localAt } from './stack.js';
export type { CallFrame, DebugInfo, Field, Frame, Local, Place, Type } from './types.js';
