// Starts the page when the first snapshot has come.

import type { Snapshot } from '../messages.js';
import { follow } from './connection.js';
import { byId } from './draw.js';
import { listen } from './input.js';
import { savedMemory, rememberOnLeaving } from './memory.js';
import { Page } from './page.js';

let page: Page | undefined;

follow(
  (message) => {
    byId('offline').hidden = true;
    if (page) return page.hear(message);
    const started = (page = new Page(message as Snapshot, savedMemory()));
    listen(started);
    rememberOnLeaving(() => started.memory);
  },
  () => (byId('offline').hidden = false),
);
