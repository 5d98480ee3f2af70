// Tar archives. The headers are walked in place, so that members stay where they are and their
// names stay bytes until the archive's code page is known.

import { Header } from 'tar/header';
import { Pax } from 'tar/pax';
import { slice, type Bytes } from './bytes.js';
import { Catalogue, type ArchiveReader, type Member } from './catalogue.js';
import { Unreadable } from '../limits.js';
import type { Node } from './nodes.js';

const BLOCK = 512;
const MAX_HEADER_BYTES = 1024 * 1024;
const EXECUTABLE = 1;
const LINK = 2;
const OTHER = 4;

/** What the headers before a member say of it. */
interface Extension {
  path?: Buffer;
  target?: Buffer;
  size?: number;
}

function header(block: Buffer, { path, size }: Extension = {}): Header | undefined {
  try {
    // A long path that is cut off just after a slash would pass for a folder's.
    const parsed = new Header(block, 0, new Pax({ path: path?.toString(), size }));
    return parsed.nullBlock || parsed.cksumValid ? parsed : undefined;
  } catch {
    return undefined;
  }
}

export function isTar(start: Buffer): boolean {
  return start.length >= BLOCK && header(start.subarray(0, BLOCK))?.cksumValid === true;
}

function untilNul(field: Buffer): Buffer {
  const end = field.indexOf(0);
  return end < 0 ? field : field.subarray(0, end);
}

function pathOf(block: Buffer): Buffer {
  const name = untilNul(block.subarray(0, 100));
  const hasPrefix = block.toString('latin1', 257, 263) === 'ustar\0' && block[345] !== 0;
  if (!hasPrefix) return name;
  return Buffer.concat([untilNul(block.subarray(345, 500)), Buffer.from('/'), name]);
}

export const readTar: ArchiveReader = async (bytes, allowance, names) => {
  const targets: string[] = [];
  const node = ({ offset, size, flags }: Member): Node => {
    if (flags & OTHER) return { kind: 'other', why: 'not a file, a folder or a link to one' };
    if (flags & LINK) return { kind: 'link', target: () => targets[offset] };
    const data: Bytes = slice(bytes, offset, size);
    const executable = (flags & EXECUTABLE) !== 0;
    return {
      kind: 'file',
      size,
      executable,
      read: () => data.read(0, size),
      open: async () => data,
    };
  };
  const catalogue = new Catalogue({ separator: /\//, node }, allowance, names);

  let next: Extension = {};
  for (let position = 0; ;) {
    const block = bytes.read(position, BLOCK);
    // Without its closing block, an archive may have lost any number of members.
    if (block.length < BLOCK) throw new Unreadable('the tar is cut short');
    const parsed = header(block, next);
    if (!parsed) throw new Unreadable('the tar is damaged');
    if (parsed.nullBlock) return catalogue.finish();

    const { type } = parsed;
    const isExtension = /ExtendedHeader$|Long(Path|Linkpath)$/.test(type);
    const size = parsed.size ?? 0;
    if (!Number.isSafeInteger(size) || size < 0 || (isExtension && size > MAX_HEADER_BYTES)) {
      throw new Unreadable('the tar is damaged');
    }
    const offset = position + BLOCK;
    position = offset + Math.ceil(size / BLOCK) * BLOCK;

    if (isExtension) {
      const body = bytes.read(offset, size);
      if (type.endsWith('LongPath')) next.path = untilNul(body);
      else if (type.endsWith('LongLinkpath')) next.target = untilNul(body);
      else if (type !== 'GlobalExtendedHeader') {
        const pax = Pax.parse(body.toString());
        if (pax.path) next.path = Buffer.from(String(pax.path));
        if (pax.linkpath) next.target = Buffer.from(String(pax.linkpath));
        next.size = pax.size;
      }
      continue;
    }

    allowance.takeEntries(1);
    const path = next.path ?? pathOf(block);
    const target = next.target ?? untilNul(block.subarray(157, 257));
    next = {};
    const member: Member = { name: '', offset, packed: size, size, checksum: 0, flags: OTHER };
    if (type === 'SymbolicLink') {
      member.flags = LINK;
      member.offset = targets.push(target.toString()) - 1;
    } else if (type === 'File' || type === 'OldFile' || type === 'ContiguousFile') {
      member.flags = (parsed.mode ?? 0) & 0o100 ? EXECUTABLE : 0;
    }
    if (type === 'Link') catalogue.addHardLink(path, member, Buffer.from(target));
    else catalogue.add(path, type === 'Directory' ? undefined : member);
  }
};
