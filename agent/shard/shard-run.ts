// All that it takes to really run a script, loaded only when the cache has no answer.
export { build } from './build.js';
export { placeProduct, putProduct } from './product.js';
export { Scripts } from '../formats/nrun/runner.js';
export { Workspace } from './workspace/workspace.js';
