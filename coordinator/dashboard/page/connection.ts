// The page's ways to its server.

import type { Snapshot, Update } from '../messages.js';

const RETRY_MS = 2000;

/** It ends in the token. */
const ROOT = new URL('../../', import.meta.url);

export const socketTo = (path: string): WebSocket =>
  new WebSocket(new URL(path, ROOT).href.replace(/^http/, 'ws'));

/** Throws what the server said, if it refused. */
export async function request(path: string): Promise<Response> {
  const response = await fetch(new URL(path, ROOT));
  if (!response.ok) throw new Error(await response.text());
  return response;
}

export const fetchText = async (path: string): Promise<string> => (await request(path)).text();

/** Connects again whenever the connection is lost. Each one begins with a snapshot. */
export function follow(onMessage: (message: Snapshot | Update) => void, onLost: () => void): void {
  const socket = socketTo('events');
  socket.onmessage = ({ data }) => onMessage(JSON.parse(data as string) as Snapshot | Update);
  socket.onclose = () => {
    onLost();
    setTimeout(() => follow(onMessage, onLost), RETRY_MS);
  };
}
