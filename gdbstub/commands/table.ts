// Every command. `qSupported` is derived from this table and the target, so that the stub
// cannot advertise what it would not accept.

import { PACKET_SIZE } from '../packets/framing.js';
import type { Target } from '../target.js';
import type { Command } from './command.js';
import { connectionCommands } from './connection.js';
import { descriptionCommands } from './description.js';
import { memoryCommands } from './memory.js';
import { monitorCommands } from './monitor.js';
import { motionCommands } from './motion.js';
import { pointCommands } from './points.js';
import { registerCommands } from './registers.js';
import { threadCommands } from './threads.js';

const supported: Command = {
  name: 'qSupported',
  run(session, text) {
    session.peerFeatures = new Set(text.slice(1).split(';').filter(Boolean));
    const features = commands
      .filter((command) => isAvailable(session.target, command))
      .flatMap((command) => command.advertises ?? []);
    return [`PacketSize=${PACKET_SIZE.toString(16)}`, ...features].join(';');
  },
};

const commands: readonly Command[] = [
  supported,
  ...connectionCommands,
  ...descriptionCommands,
  ...registerCommands,
  ...memoryCommands,
  ...threadCommands,
  ...motionCommands,
  ...pointCommands,
  ...monitorCommands,
];

export function findCommand(target: Target, payload: string): Command | undefined {
  return commands.find((command) => isNamed(payload, command.name) && isAvailable(target, command));
}

function isAvailable(target: Target, { needs }: Command): boolean {
  return needs === undefined || target[needs] !== undefined;
}

/** The names of `q`, `Q` and `v` packets are words, which a separator ends: `qCRC` is not `qC`. */
function isNamed(payload: string, name: string): boolean {
  if (!payload.startsWith(name)) return false;
  return !/^[qQv]/.test(name) || /^[:;,]?$/.test(payload.charAt(name.length));
}
