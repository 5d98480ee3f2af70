// The options that shape a gradebook's import, which `grade` and `report` share.
import { InvalidArgumentError, type Command } from 'commander';
import type { ReportOptions } from '../coordinator/index.js';

export type ExportOptions = Pick<ReportOptions, 'column' | 'newColumn' | 'outOf' | 'zeroMissing'>;

function points(text: string): number {
  if (/^\d+(\.\d+)?$/.test(text) && Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('It must be a number above 0.');
}

export function addExportOptions(command: Command): Command {
  return command
    .option('--column <name>', "the mark's name: the gradebook's column, or Autolab's problem")
    .option('--new-column', "--column is a new one, however like one of the roster's it looks")
    .option('--out-of <points>', "scale marks to this (default: the column's points)", points)
    .option('--zero-missing', 'export 0 for students with no submission and no mark');
}

export function exportOptionsOf(options: ExportOptions): ExportOptions {
  const { column, newColumn, outOf, zeroMissing } = options;
  return { column, newColumn, outOf, zeroMissing };
}
