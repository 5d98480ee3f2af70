export { cacheFolder, cacheKey, openCache } from './cache.js';
export type { Cache, CacheOptions } from './cache.js';
