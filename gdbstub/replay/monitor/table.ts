// Runs a `monitor` command from an architecture's table. `monitor help` is made from that table.

import { table } from '../format.js';
import { BadArgument, type MonitorCommand, type MonitorContext } from './command.js';

const usage = ({ name, parameters }: MonitorCommand) => [name, ...parameters].join(' ');

export function runMonitor(
  line: string,
  known: readonly MonitorCommand[],
  context: MonitorContext,
): string {
  const help = (): string => table(commands.map((command) => [usage(command), command.summary]));
  const commands: MonitorCommand[] = [
    ...known,
    { name: 'help', parameters: [], summary: 'this list', run: help },
  ];
  const words = (line.trim() || 'help').split(/\s+/);
  const name = words.splice(0, words[0] === 'info' ? 2 : 1).join(' ');
  const command = commands.find((each) => each.name === name || each.aliases?.includes(name));
  if (!command) return `There is no monitor command "${name}". Try "monitor help".`;
  const { parameters } = command;
  const least = parameters.filter((each) => !each.startsWith('[')).length;
  const most = parameters.at(-1)?.includes('...') ? Infinity : parameters.length;
  if (words.length < least || words.length > most) return `Usage: monitor ${usage(command)}`;
  try {
    return command.run(context, ...words);
  } catch (error) {
    if (error instanceof BadArgument) return error.message;
    throw error;
  }
}
