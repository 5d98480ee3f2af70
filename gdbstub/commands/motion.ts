// Continuing and stepping, in both directions. A machine has no signals to deliver, so those
// that gdb passes along are dropped.

import { BadPacket, fields } from '../packets/fields.js';
import type { Session } from '../session.js';
import type { Motion } from '../target.js';
import type { Command } from './command.js';
import { stopReply } from './stop-reply.js';

export const motionCommands: Command[] = [
  { name: 'vCont?', advertises: ['vContSupported+'], run: () => 'vCont;c;C;s;S;r' },
  { name: 'vCont', run: (session, text) => forward(session, parseActions(session, text)) },
  plainCommand('c', 'continue', /^$/),
  plainCommand('C', 'continue', /^[0-9a-f]{2}$/i),
  plainCommand('s', 'step', /^$/),
  plainCommand('S', 'step', /^[0-9a-f]{2}$/i),
  reverseCommand('bc', 'continue', 'ReverseContinue+'),
  reverseCommand('bs', 'step', 'ReverseStep+'),
];

function plainCommand(name: string, action: Motion['action'], rest: RegExp): Command {
  return {
    name,
    run(session, text) {
      fields(text, rest);
      return forward(session, impliedMotion(session, action));
    },
  };
}

function reverseCommand(name: string, action: Motion['action'], feature: string): Command {
  return {
    name,
    needs: 'reverse',
    advertises: [feature],
    async run(session, text) {
      fields(text, /^$/);
      const motion = impliedMotion(session, action);
      await session.move((interrupt) => session.target.reverse!(motion, interrupt));
      return stopReply(session);
    },
  };
}

async function forward(session: Session, motion: Motion): Promise<string> {
  await session.move((interrupt) => session.target.resume(motion, interrupt));
  return stopReply(session);
}

/** These packets carry no thread. When all threads move, the one to step is the user's. */
function impliedMotion({ moving, focus }: Session, action: Motion['action']): Motion {
  return { action, thread: moving ?? focus.thread, alone: moving !== undefined };
}

function parseActions(session: Session, text: string): Motion {
  if (!text.startsWith(';')) throw new BadPacket('no action');
  const actions = text
    .slice(1)
    .split(';')
    .map((action) => {
      const [verb, start, end, thread] = fields(
        action,
        /^([cs]|[CS][0-9a-fA-F]{2}|r(\w+),(\w+))(?::(.+))?$/,
      );
      return {
        action: /^c/i.test(verb) ? ('continue' as const) : ('step' as const),
        thread: thread === undefined ? undefined : session.parseThread(thread),
        range: start
          ? { start: session.parseAddress(start), end: session.parseAddress(end) }
          : undefined,
      };
    });
  const { action, thread, range } = actions.find((each) => each.action === 'step') ?? actions[0];
  const alone = actions.every((each) => each.thread !== undefined && each.thread === thread);
  return { action, thread: thread ?? session.focus.thread, alone, range };
}
