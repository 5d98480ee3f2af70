// A suite's text files as editors on other systems save them.

/** UTF-8 without a byte-order mark, if the file starts with one; UTF-16 is PowerShell's default. */
export function withoutMark(bytes: Uint8Array): Uint8Array {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return bytes.subarray(3);
  const order = { 0xfffe: 'utf-16le', 0xfeff: 'utf-16be' }[(bytes[0] << 8) | bytes[1]];
  return order && bytes.length % 2 === 0
    ? Buffer.from(new TextDecoder(order).decode(bytes))
    : bytes;
}

/** A script's text, with no byte-order mark and with LF line ends. One character is one byte. */
export function scriptText(bytes: Uint8Array): string {
  const text = Buffer.from(withoutMark(bytes)).toString('latin1');
  const endsLinesInCr = !text.includes('\n') && text.endsWith('\r');
  return endsLinesInCr ? text.replaceAll('\r', '\n') : text.replace(/\r+(?=\n|$)/g, '');
}

/** Whether a script can run as it is stored. */
export function isPlainScript(bytes: Uint8Array): boolean {
  return Buffer.from(scriptText(bytes), 'latin1').equals(bytes);
}
