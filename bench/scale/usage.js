// Loaded into a process with --import: at its exit, writes what it used to descriptor 3, as JSON.
import { writeSync } from 'node:fs';

process.on('exit', () => writeSync(3, JSON.stringify(process.resourceUsage())));
