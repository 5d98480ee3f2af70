// Keeps the modules of recent regions, by their bytes, for the next guest in this process.
//
// Guests of one kernel take the same steps, and so mostly ask for the same regions. A module that is
// used again comes with the code that V8 has optimised for it. It holds no state, and equal bytes mean
// equal behaviour, so one guest can change only how soon another runs.

/** V8's code for a region takes some ten times the room of its bytes. */
const MAX_BYTES = 512 * 1024;

/** From the least recently used on. */
const modules = new Map<string, WebAssembly.Module>();
let keptBytes = 0;

export function moduleFor(bytes: Uint8Array<ArrayBuffer>): WebAssembly.Module {
  const key = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('latin1');
  const module = modules.get(key) ?? new WebAssembly.Module(bytes);
  if (!modules.delete(key)) keptBytes += key.length;
  modules.set(key, module);
  for (const oldest of modules.keys()) {
    if (keptBytes <= MAX_BYTES) break;
    modules.delete(oldest);
    keptBytes -= oldest.length;
  }
  return module;
}
