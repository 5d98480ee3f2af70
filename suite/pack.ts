// A suite as one run of bytes, for the run folder and for agents: a 32-bit length, a JSON header
// of that length, then the files' contents. The same suite always gives the same bytes.
import { SuiteError, type Suite, type SuiteFile } from './model.js';

type Header = Omit<Suite, 'files'> & { files: (Omit<SuiteFile, 'bytes'> & { size: number })[] };

export function packSuite(suite: Suite): Uint8Array {
  const files = suite.files.map(({ bytes, ...rest }) => ({ ...rest, size: bytes.length }));
  const header = Buffer.from(JSON.stringify({ ...suite, files } satisfies Header));
  const length = Buffer.alloc(4);
  length.writeUInt32LE(header.length);
  return Buffer.concat([length, header, ...suite.files.map((file) => file.bytes)]);
}

export function unpackSuite(packed: Uint8Array): Suite {
  const buffer = Buffer.from(packed.buffer, packed.byteOffset, packed.length);
  let offset = 4 + buffer.readUInt32LE(0);
  const header = JSON.parse(buffer.toString('utf8', 4, offset)) as Header;
  const files = header.files.map(({ size, ...rest }) => ({
    ...rest,
    bytes: buffer.subarray(offset, (offset += size)),
  }));
  if (offset !== buffer.length)
    throw new SuiteError('a packed suite is damaged: its length is wrong');
  return { ...header, files };
}
