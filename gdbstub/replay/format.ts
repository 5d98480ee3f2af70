// Numbers and tables as the debugger prints them.

export function hex(value: number | bigint): string {
  return '0x' + BigInt.asUintN(64, BigInt(value)).toString(16).padStart(8, '0');
}

/** Pads each column to its widest cell. */
export function table(rows: string[][]): string {
  const widths: number[] = [];
  for (const row of rows)
    row.forEach((cell, i) => (widths[i] = Math.max(widths[i] ?? 0, cell.length)));
  const line = (row: string[]) => row.map((cell, i) => cell.padEnd(widths[i])).join('  ');
  return rows.map((row) => line(row).trimEnd()).join('\n');
}

/** Spells out whatever a guest could use to drive the terminal that gdb prints on. */
export function inert(text: string): string {
  return text.replace(
    /[^\n\t -~]/g,
    (character) => '\\x' + character.charCodeAt(0).toString(16).padStart(2, '0'),
  );
}
