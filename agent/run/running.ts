// All that it takes to really run a script, loaded only when the cache has no answer.
export { build } from './build.js';
export { placeProduct, putProduct } from './product.js';
export { Scripts } from './scripts.js';
export { Workspace } from './workspace.js';
