// The dashboard's server. `/?token=TOKEN` is the page, and all else is under `/TOKEN/`, so no request
// is answered without the token, and no cookie hands it to other ports.

import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import { WebSocketServer, type WebSocket } from 'ws';
import { FarmError, messageOf, type SessionOpen } from '../../protocol/index.js';
import type { CaseState, Run } from '../model.js';
import { changesCard } from '../reports/html/changes.js';
import type { Html } from '../reports/html/tag.js';
import { refusalOf } from './admission.js';
import { findAsset } from './assets.js';
import { bootableGuest, casePanel } from './case-panel.js';
import { codePanel } from './code-panel.js';
import { exportDialog, makeExport } from './exports.js';
import { Feed, type LiveRun } from './feed.js';
import { shell } from './shell.js';
import { Terminals } from './terminals.js';

const UPDATE_MS = 200;
/** A page this far behind is dropped. It connects again, and starts from a snapshot. */
const MOST_UNSENT_BYTES = 32 << 20;
const LARGEST_MESSAGE = 64 << 10;
const CASE_PATH = /^(?:case|terminal)\/(\d+)\/(\d+)(?:\/\w{1,64})?$/;
const CODE_PATH = /^code\/(\d+)(?:\/(\d+))?$/;
/** An export's warnings go in a header, which a browser takes only up to some size. */
const MOST_WARNINGS = 20;
const WARNING_LENGTH = 1000;

const HEADERS = {
  'Cache-Control': 'no-store',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'X-Content-Type-Options': 'nosniff',
};

export interface DashboardOptions {
  run: Run;
  /** For a run that is about to be graded. */
  live?: LiveRun;
  /** Those that were given before there was a run. */
  warnings?: readonly string[];
  /** An earlier run, to list what has changed since. */
  against?: Run;
  openSession(open: SessionOpen): Promise<Duplex>;
  /** By default, a free one. */
  port?: number;
}

export interface Dashboard {
  /** With the token. */
  readonly url: string;
  close(): Promise<void>;
}

export async function startDashboard(options: DashboardOptions): Promise<Dashboard> {
  const server = new DashboardServer(options);
  await server.listen();
  return server;
}

class DashboardServer implements Dashboard {
  url = '';
  private readonly token = randomBytes(16).toString('hex');
  private readonly http = createServer((request, response) => void this.answer(request, response));
  private readonly sockets = new WebSocketServer({ noServer: true, maxPayload: LARGEST_MESSAGE });
  private readonly pages = new Set<WebSocket>();
  private readonly terminals = new Terminals();
  private readonly feed: Feed;
  private timer: NodeJS.Timeout | undefined;
  private unsubscribe: (() => void) | undefined;

  constructor(private readonly options: DashboardOptions) {
    this.feed = new Feed(options.run, options.live);
    for (const message of options.warnings ?? []) this.feed.hear({ type: 'warning', message });
    this.http.on('upgrade', (request, socket, head) => this.upgrade(request, socket, head));
  }

  async listen(): Promise<void> {
    const { port = 0, live } = this.options;
    try {
      await once(this.http.listen(port, '127.0.0.1'), 'listening');
    } catch (error) {
      const isTaken = (error as NodeJS.ErrnoException).code === 'EADDRINUSE';
      const cause = isTaken ? 'it is in use' : messageOf(error);
      throw new FarmError(`the dashboard cannot have port ${port}: ${cause}. Give another --port.`);
    }
    this.url = `http://127.0.0.1:${(this.http.address() as AddressInfo).port}/?token=${this.token}`;
    if (!live) return;
    this.timer = setInterval(() => this.push(), UPDATE_MS);
    this.unsubscribe = live.subscribe((event) => {
      this.feed.hear(event);
      // The grid has other columns now.
      if (event.type === 'listed') for (const page of this.pages) this.sendSnapshot(page);
      if (event.type !== 'ended') return;
      clearInterval(this.timer);
      this.push();
    });
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    this.unsubscribe?.();
    this.terminals.close();
    for (const socket of this.sockets.clients) socket.terminate();
    const closed = new Promise((resolve) => this.http.close(resolve));
    this.http.closeAllConnections();
    await closed;
  }

  private push(): void {
    if (this.pages.size === 0) return;
    const message = JSON.stringify(this.feed.update());
    for (const page of this.pages) {
      if (page.bufferedAmount > MOST_UNSENT_BYTES) page.terminate();
      else page.send(message);
    }
  }

  /** The path under the token, which is empty for the page itself, or else why it is refused. */
  private admit(request: IncomingMessage): { path: string; refusal?: string } {
    const [path, query] = request.url!.split('?');
    const [, first, ...rest] = path.split('/');
    const given = first || (new URLSearchParams(query).get('token') ?? '');
    return { path: rest.join('/'), refusal: refusalOf(request, given, this.token) };
  }

  private caseAt(path: string): { row: number; position: number; state: CaseState } | undefined {
    const [, row, position] = (CASE_PATH.exec(path) ?? []).map(Number);
    const state = this.options.run.submissions[row]?.cases[position];
    return state && { row, position, state };
  }

  private panelAt(path: string): Html | undefined {
    const { run } = this.options;
    const [, row, file] = CODE_PATH.exec(path) ?? [];
    if (row) return codePanel(run, Number(row), file ? Number(file) : undefined);
    const place = path.startsWith('case/') ? this.caseAt(path) : undefined;
    return place && casePanel(run, place.row, place.position, this.feed.cellOf);
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const send = (code: number, type: string, body: string | Buffer, more = {}): void => {
      const headers = { ...HEADERS, 'Content-Type': `${type}; charset=utf-8`, ...more };
      response.writeHead(code, headers).end(body);
    };
    const { path, refusal } = this.admit(request);
    if (refusal) return send(403, 'text/plain', `${refusal}\n`);
    const { run } = this.options;
    try {
      const { html, policy } = shell(`/${this.token}`, exportDialog(run));
      const guarded = { 'Content-Security-Policy': policy };
      if (path === '') return send(200, 'text/html', html, guarded);
      const asset = findAsset(path);
      if (asset) return send(200, asset.type, readFileSync(asset.file));
      if (path === 'export') {
        const { searchParams } = new URL(request.url!, this.url);
        const { name, data, warnings } = await makeExport(run, searchParams);
        const shown = warnings.slice(0, MOST_WARNINGS).map((text) => text.slice(0, WARNING_LENGTH));
        if (warnings.length > shown.length) shown.push('xv6farm report prints more warnings.');
        const about = encodeURIComponent(JSON.stringify({ name, warnings: shown }));
        const headers = {
          'Content-Disposition': `attachment; filename=${name}`,
          'X-Export': about,
        };
        return send(200, 'application/octet-stream', data, headers);
      }
      const panel = this.panelAt(path);
      if (!panel) return send(404, 'text/plain', 'There is no such page.\n');
      send(200, 'text/html', panel.text, guarded);
    } catch (error) {
      send(
        error instanceof FarmError && path === 'export' ? 400 : 500,
        'text/plain',
        `${messageOf(error)}\n`,
      );
    }
  }

  private upgrade(request: IncomingMessage, stream: Duplex, head: Buffer): void {
    stream.on('error', () => stream.destroy());
    const { path, refusal } = this.admit(request);
    const place = path.startsWith('terminal/') && this.caseAt(path);
    if (refusal || (path !== 'events' && !place)) {
      const status = refusal ? '403 Forbidden' : '404 Not Found';
      stream.end(`HTTP/1.1 ${status}\r\nConnection: close\r\n\r\n`, () => stream.destroy());
      return;
    }
    this.sockets.handleUpgrade(request, stream, head, (socket) => {
      socket.on('error', () => socket.terminate());
      if (place) this.terminals.join(path, socket, () => this.boot(place.state));
      else this.greet(socket);
    });
  }

  private sendSnapshot(page: WebSocket): void {
    const { run, against } = this.options;
    const changes = against && changesCard(run, against).text;
    page.send(JSON.stringify({ ...this.feed.snapshot(), changes }));
  }

  private greet(page: WebSocket): void {
    this.sendSnapshot(page);
    this.pages.add(page.on('close', () => this.pages.delete(page)));
  }

  private async boot(state: CaseState): Promise<Duplex> {
    const guest = bootableGuest(this.options.run, state);
    if (!guest) throw new FarmError('this case left no kernel to boot');
    return this.options.openSession({ kind: 'terminal', guest });
  }
}
