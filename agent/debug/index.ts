// Debugging guests: a port for gdb on a guest of one's own, and sessions that an agent hosts on a
// recorded one, with the client's end of those.

export { hostSession } from './host.js';
export { listenForGdb, parseListenAddress, type GdbListener } from './listener.js';
export { connectReplay, type ReplayClient, type ReplayStart } from './replay-client.js';
export { serveGdb, type GdbOptions, type GdbServer } from './serve.js';
export { attachScript, launchScript, writeSymbols, type Symbols } from './symbols.js';
