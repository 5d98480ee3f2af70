// The terminal under the grid: the console of a fresh boot of one case's kernel.

import type { Terminal } from '@xterm/xterm';
import type { TerminalEnded } from '../messages.js';
import { socketTo } from './connection.js';
import { byId } from './draw.js';
import type { Place } from './grid-view.js';

/** Tells the server that the guest may go. Any other end of the socket may be a reload. */
const CLOSED_FOR_GOOD = 1000;
const LONGEST_INPUT = 4096;
/** Of the escape that makes text a link. What a guest prints must not lead anywhere. */
const HYPERLINK = 8;

export interface TerminalSession extends Place {
  /** Names the guest to the server. */
  key: string;
  title: string;
  /** What the case typed. */
  command?: string;
}

export class TerminalView {
  /** Absent while it is closed. */
  session: TerminalSession | undefined;
  private readonly dock = byId('terminal');
  private screen: Promise<Terminal> | undefined;
  private socket: WebSocket | undefined;

  constructor(private readonly onLeave: () => void) {
    this.button('close').onclick = () => this.close();
    this.button('reboot').onclick = () => this.boot(this.session!);
    this.button('type').onclick = async () => {
      this.send(`${this.session!.command}\r`);
      (await this.screen)?.focus();
    };
  }

  async boot(of: Omit<TerminalSession, 'key'>): Promise<void> {
    const screen = await this.join({ ...of, key: crypto.randomUUID().replaceAll('-', '') });
    screen.focus();
  }

  /** Finds the session's guest again if the server still has it, and boots one if not. */
  async join(session: TerminalSession): Promise<Terminal> {
    this.hangUp();
    this.session = session;
    this.dock.hidden = false;
    this.dock.querySelector('h2')!.textContent = session.title;
    this.button('type').hidden = true;
    this.button('type').textContent = `Run ${session.command}`;
    this.tell('Booting…');
    const screen = await (this.screen ??= this.makeScreen());
    if (this.session !== session) return screen;
    // Written, so that it comes after whatever the last guest's output still has queued.
    screen.write('\x1bc');

    const socket = socketTo(`terminal/${session.row}/${session.position}/${session.key}`);
    const end = (cause: string): void => {
      socket.onclose = null;
      this.button('type').hidden = true;
      this.tell(`Ended: ${cause}`);
    };
    socket.binaryType = 'arraybuffer';
    socket.onclose = () => end('the connection to xv6farm is lost');
    socket.onmessage = ({ data }) => {
      if (typeof data === 'string') return end((JSON.parse(data) as TerminalEnded).ended);
      screen.write(new Uint8Array(data));
      this.button('type').hidden = session.command === undefined;
      this.tell('Live, on a disk of its own. Esc leaves it.');
    };
    this.socket = socket;
    return screen;
  }

  close(): void {
    this.hangUp();
    this.session = undefined;
    this.dock.hidden = true;
    this.onLeave();
  }

  private async makeScreen(): Promise<Terminal> {
    const [{ Terminal }, { FitAddon }] = await Promise.all([
      import('@xterm/xterm'),
      import('@xterm/addon-fit'),
    ]);
    const { backgroundColor, color } = getComputedStyle(this.dock);
    const screen = new Terminal({
      fontFamily: getComputedStyle(this.dock).getPropertyValue('--mono'),
      fontSize: 13,
      scrollback: 5000,
      screenReaderMode: true,
      theme: { background: backgroundColor, foreground: color },
    });
    const fit = new FitAddon();
    const frame = this.dock.querySelector<HTMLElement>('.screen')!;
    screen.loadAddon(fit);
    screen.open(frame);
    fit.fit();
    new ResizeObserver(() => !this.dock.hidden && fit.fit()).observe(frame);
    screen.parser.registerOscHandler(HYPERLINK, () => true);
    screen.onData((keys) => this.send(keys));
    // xv6 has no use for these two keys, and without them the keyboard could not get out.
    screen.attachCustomKeyEventHandler(({ key, type }) => {
      if (key === 'Escape' && type === 'keydown') this.onLeave();
      return key !== 'Escape' && key !== 'Tab';
    });
    return screen;
  }

  private send(keys: string): void {
    if (this.socket?.readyState !== WebSocket.OPEN) return;
    const bytes = new TextEncoder().encode(keys);
    for (let at = 0; at < bytes.length; at += LONGEST_INPUT) {
      this.socket.send(bytes.subarray(at, at + LONGEST_INPUT));
    }
  }

  private hangUp(): void {
    if (!this.socket) return;
    this.socket.onmessage = this.socket.onclose = null;
    this.socket.close(CLOSED_FOR_GOOD);
    this.socket = undefined;
  }

  private tell(text: string): void {
    const status = this.dock.querySelector('p')!;
    if (status.textContent !== text) status.title = status.textContent = text;
  }

  private button(name: string): HTMLButtonElement {
    return this.dock.querySelector(`button[name=${name}]`)!;
  }
}
