// Several attempts by one student. The latest is graded. Where it is plainly only an addition to the
// one before, the two are put together. Any other attempt is only searched for work left behind.

import { isArchiveName } from './files/archive.js';
import { folderOf, isLitter, type Entry } from './files/nodes.js';
import type { Attempt, Handin } from './layout.js';
import { namesakeTest, wasScript, wasSource } from './tree/homes.js';
import { isPatchName } from './tree/inventory.js';
import type { TreeOptions } from './tree/read-tree.js';
import { isWholeTree } from './tree/xv6-shape.js';

const DOCUMENT = /\.(pdf|docx?|odt|rtf|txt|md|html?|png|jpe?g)$|^readme$/i;

type Stacked = Pick<Handin, 'folder' | 'newestFirst' | 'earlier' | 'notes'>;
type Course = Pick<TreeOptions, 'xv6' | 'scripts'>;

const isCode = ({ name }: Entry): boolean =>
  !isLitter(name) &&
  (!DOCUMENT.test(name) || wasSource(name) || wasScript(name) || isPatchName(name));
const isPacked = ({ name, node }: Entry): boolean => node.kind === 'folder' || isArchiveName(name);
const holdsPatch = (entries: Entry[]): boolean => entries.some(({ name }) => isPatchName(name));

const among = (entries: Entry[]) => namesakeTest(entries.map(({ name }) => name));

function isAddition(later: Entry[], earlier: Entry[], { xv6, scripts }: Course): boolean {
  if (later.length === 0) return true;
  if (later.some(isPacked) || isWholeTree(later.map(({ name }) => name))) return false;
  if (holdsPatch(later) && holdsPatch(earlier)) return false;
  // Only an xv6 tree shows where a loose file belongs in it.
  if (earlier.filter(isPacked).length > (xv6 ? 1 : 0)) return false;
  const [wasThere, isThere] = [among(earlier), among(later)];
  if (!later.some(({ name }) => wasThere(name))) return true;
  // A file that was not handed in again may have been renamed, or dropped on purpose.
  const rest = earlier.filter(({ name }) => !isThere(name));
  return (
    later.every(({ name }) => wasThere(name)) &&
    (xv6 || rest.every(({ name }) => scripts.fileFor(name) !== undefined))
  );
}

export function stackAttempts(handin: Handin, course: Course): Stacked {
  if (!handin.earlier?.length) return handin;
  const entries = [...handin.folder.entries()];
  const earlier: Attempt[] = [...handin.earlier];
  const notes = [...handin.notes];
  let newestFirst: string[] | undefined;
  while (earlier.length > 0) {
    const [later, own] = [entries.filter(isCode), earlier[0].folder.entries()];
    if (!isAddition(later, own.filter(isCode), course)) break;
    const { name } = earlier.shift()!;
    const isReplaced = among(entries);
    const added = own.filter((entry) => !isReplaced(entry.name));
    if (added.length > 0) notes.push(`added ${name}: what came after it is only a part`);
    // The files that came with an archive are no later than it.
    entries.push(...added.filter(isPacked), ...added.filter((entry) => !isPacked(entry)));
    if (later.length > 0 && added.some(isPacked)) newestFirst = entries.map((each) => each.name);
  }
  return { folder: folderOf(entries), newestFirst, earlier, notes };
}
