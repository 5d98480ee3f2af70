// Runs a program from the chunks that bundle.js has made, and is copied beside them. It is CommonJS
// since Node starts a quarter sooner without its loader of ES modules.
const { readFileSync } = require('node:fs');
const { pathToFileURL } = require('node:url');
const { Script } = require('node:vm');

const folderUrl = pathToFileURL(`${__dirname}/`).href;
const loaded = new Map();

/** In place of esbuild's helper, which defines a getter for each of a module's names at each import. */
const asModule = (exports) => ({ __proto__: exports, default: exports });

/** A chunk is named by its content, so after an upgrade in place it is either the same or gone. */
function read(path, encoding) {
  try {
    return readFileSync(`${__dirname}/${path}`, encoding);
  } catch (error) {
    if (error.code === 'ENOENT')
      error.message = `xv6farm was changed on disk while it ran, and lacks ${error.path}. Start it again`;
    throw error;
  }
}

/** `program` names the entry chunk, and the folder with the bytecode for that program's V8 flags. */
module.exports = function run(program) {
  function load(name) {
    if (!name.startsWith('./')) return require(name);
    if (!loaded.has(name)) {
      const file = name.slice(2);
      // V8 ignores bytecode of another version of Node, and then compiles the chunk as usual.
      const script = new Script(read(file, 'latin1'), {
        filename: `xv6farm:bundle/${file}`,
        cachedData: read(`${program}/${file}.bytecode`),
      });
      const module = { exports: {} };
      script.runInThisContext()(load, module, folderUrl, asModule);
      // The exports are getters, and none of ours ever changes.
      loaded.set(name, { ...module.exports });
    }
    return loaded.get(name);
  }
  load(`./${program}.js`);
};
