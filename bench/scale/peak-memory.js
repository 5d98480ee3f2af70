// Loaded into a process with --import: at its exit, writes its peak memory in KiB to descriptor 3.
import { writeSync } from 'node:fs';

process.on('exit', () => writeSync(3, String(process.resourceUsage().maxRSS)));
