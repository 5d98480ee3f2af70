// Every `monitor` command. `monitor help` is made from this table.

import { table } from '../format.js';
import { BadArgument, type MonitorCommand, type Scene } from './command.js';
import { pagingCommands } from '../../arch/x86/monitor.js';
import { stateCommands } from './state.js';
import { stoppingCommands } from './stopping.js';

const usage = ({ name, parameters }: MonitorCommand) => [name, ...parameters].join(' ');

const commands: MonitorCommand[] = [
  ...pagingCommands,
  ...stoppingCommands,
  ...stateCommands,
  {
    name: 'help',
    parameters: [],
    summary: 'this list',
    run: () => table(commands.map((command) => [usage(command), command.summary])),
  },
];

export function runMonitor(line: string, scene: Scene): string {
  const words = (line.trim() || 'help').split(/\s+/);
  const name = words.splice(0, words[0] === 'info' ? 2 : 1).join(' ');
  const command = commands.find((each) => each.name === name || each.aliases?.includes(name));
  if (!command) return `There is no monitor command "${name}". Try "monitor help".`;
  const { parameters } = command;
  const least = parameters.filter((each) => !each.startsWith('[')).length;
  const most = parameters.at(-1)?.includes('...') ? Infinity : parameters.length;
  if (words.length < least || words.length > most) return `Usage: monitor ${usage(command)}`;
  try {
    return command.run(scene, ...words);
  } catch (error) {
    if (error instanceof BadArgument) return error.message;
    throw error;
  }
}
