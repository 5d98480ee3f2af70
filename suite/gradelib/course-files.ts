// Works out which of a starter's files are the course's, and so replace a submission's own. A lab
// also ships skeletons that students fill in, and replacing one of those would cost them its marks.
// So a file counts only if the script names it, and it shows itself to be a test.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { list, stat } from '../file-set.js';

/** Where programs are: in xv6-riscv and JOS, and in xv6 for x86. */
const PROGRAM_FOLDERS = ['user', '.'];
const SKELETON = /your (code|solution) (goes )?here|\bTODO\b|\bLAB \d+:|fill (this|me) in/i;
const SUCCESS = /\b(ok|pass(ed)?|succe\w+)\b/i;

export function courseFiles(home: string, script: string): string[] {
  const read = (path: string) => readFileSync(join(home, path), 'latin1');
  const filesIn = (folder: string) =>
    list(join(home, folder)).filter((name) => stat(join(home, folder, name))?.isFile());
  const text = read(script).replace(/^\s*#.*/gm, '');
  const words = new Set(text.split(/[^\w.-]+/).flatMap((word) => [word, word.split('.')[0]]));

  const isTest = (name: string, source: string): boolean => {
    const program = name.replace(/\.c$/, '');
    if (!words.has(program) || SKELETON.test(source)) return false;
    const isBooted = ['"', "'"].some((mark) => text.includes(`user_test(${mark}${program}${mark}`));
    const phrases = [...source.matchAll(/"([^"%\\\n]{8,})/g)].map((match) => match[1].trim());
    const saysSuccess = phrases.some((phrase) => SUCCESS.test(phrase) && text.includes(phrase));
    return /test/i.test(program) || isBooted || saysSuccess;
  };
  const programs = PROGRAM_FOLDERS.flatMap((folder) =>
    filesIn(folder).flatMap((name) => {
      const path = join(folder, name);
      const isData = (folder === 'user' ? /\.(sh|txt)$/ : /^README$/).test(name) && words.has(name);
      return isData || (name.endsWith('.c') && isTest(name, read(path))) ? path : [];
    }),
  );
  const library = read('gradelib.py');
  const modules = filesIn('.').filter((name) => {
    const [, module] = /^(\w+)\.py$/.exec(name) ?? [];
    const imported = new RegExp(`^\\s*(from|import)\\b.*\\b${module}\\b`, 'm');
    return module && (words.has(name) || imported.test(`${text}\n${library}`));
  });
  return [...modules, ...programs];
}
