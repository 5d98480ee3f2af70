// Writing to a terminal: colour where it is wanted, and text from a submission kept harmless.

const COLOURS = { red: 31, green: 32, yellow: 33, cyan: 36, dim: 2, bold: 1 };
export type Paint = (colour: keyof typeof COLOURS, text: string) => string;

export function painterFor(stream: NodeJS.WriteStream): Paint {
  const wanted = stream.isTTY && stream.hasColors();
  return (colour, text) => (wanted ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text);
}

/** Spells out every character that could drive a terminal or reorder a line, but for LF and tab. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]|\p{Bidi_Control}/gu, (character) => {
    const code = character.charCodeAt(0).toString(16).padStart(2, '0');
    return character === '\r' ? '\\r' : code.length === 2 ? `\\x${code}` : `\\u{${code}}`;
  });
}

export function warn(message: string): void {
  process.stderr.write(`xv6farm: ${printable(message)}\n`);
}
