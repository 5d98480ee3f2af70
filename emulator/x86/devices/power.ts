// The ports through which a guest resets the machine or switches it off.

import type { RunLoop } from '../../core/run-loop.js';
import type { PortBus, PortDevice } from './port-bus.js';

const SYSTEM_CONTROL_A = 0x92;
const RESET_CONTROL = 0xcf9;
/** ACPI's PM1a control register, where QEMU has it and where it had it before version 2. */
const PM1A_CONTROL = [0x604, 0xb004];
const SLEEP_ENABLE = 0x2000;
const SLEEP_TYPE = 0x1c00;

function port(value: number, write: (value: number) => void): PortDevice {
  return { read: () => value, write: (_, written) => write(written), isWide: () => true };
}

export function attachPowerPorts(bus: PortBus, power: RunLoop, debugExitPort?: number): void {
  const resetOn = (bit: number, value: number): PortDevice =>
    port(value, (written) => written & bit && power.requestReset());
  bus.attach(resetOn(1, 2), SYSTEM_CONTROL_A);
  bus.attach(resetOn(4, 0), RESET_CONTROL);
  const sleep = port(0, (value) => {
    if ((value & (SLEEP_ENABLE | SLEEP_TYPE)) === SLEEP_ENABLE) power.shutDown();
  });
  for (const address of PM1A_CONTROL) bus.attach(sleep, address);
  const debugExit = port(0, (value) => power.shutDown(((value << 1) | 1) & 0xff));
  if (debugExitPort !== undefined) bus.attach(debugExit, debugExitPort, 2);
}
