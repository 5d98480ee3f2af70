// The test finisher, through which a guest resets the machine or switches it off.

import type { RunLoop } from '../../core/run-loop.js';
import type { Device } from './device.js';

const FAIL = 0x3333;
const PASS = 0x5555;
const RESET = 0x7777;

export function finisher(power: Pick<RunLoop, 'shutDown' | 'requestReset'>): Device {
  return {
    sizes: [2, 4],
    read: () => 0,
    write(offset, _size, value) {
      const command = offset === 0 ? value & 0xffff : 0;
      // A process's exit status has only 8 bits.
      if (command === FAIL) power.shutDown((value >>> 16) & 0xff);
      else if (command === PASS) power.shutDown();
      else if (command === RESET) power.requestReset();
    },
  };
}
