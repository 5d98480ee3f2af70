// Makes the zip file that Gradescope takes as an autograder. The package and the course are tar files
// inside it, which keep modes and links however the zip is unpacked.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { create } from 'tar';
import { ZipFile } from 'yazl';
import { openTrees } from '../../coordinator/index.js';
import { intakeOptionsOf, loadCourse, type Course, type CourseOptions } from '../course.js';
import { copyOwnPackage } from './own-package.js';
import { writeCourse, type AutograderSettings } from './stored-course.js';

export interface ArchiveOptions extends CourseOptions, AutograderSettings {
  /** Where the archive will be written, so that an earlier one does not become part of a suite. */
  out: string;
  /** A bash script of the course's, which runs at the end of setup.sh. */
  setup?: string;
}

export async function makeArchive(
  options: ArchiveOptions,
  warn: (message: string) => void,
): Promise<{ zip: Buffer; course: Course }> {
  const course = loadCourse(options, [options.out], warn);
  // A --base that cannot be used should fail here, and not for each student.
  await openTrees({}, intakeOptionsOf(course, { ...options, sandbox: false }));

  const staging = fs.mkdtempSync(join(tmpdir(), 'xv6farm-gradescope-'));
  try {
    copyOwnPackage(join(staging, 'xv6farm'));
    writeCourse(join(staging, 'course'), course, options);
    if (options.setup !== undefined) {
      const script = fs.readFileSync(options.setup, 'utf8').replaceAll('\r\n', '\n');
      fs.writeFileSync(join(staging, 'course/setup.sh'), script);
    }
    const zip = new ZipFile();
    for (const name of ['setup.sh', 'run_autograder']) {
      zip.addFile(fileURLToPath(new URL(name, import.meta.url)), name, { mode: 0o100755 });
    }
    for (const name of ['xv6farm', 'course']) {
      const tar = create({ cwd: join(staging, name), gzip: true, portable: true }, ['.']);
      zip.addBuffer(await tar.concat(), `${name}.tgz`, { compress: false });
    }
    zip.end();
    return { zip: await buffer(zip.outputStream), course };
  } finally {
    fs.rmSync(staging, { recursive: true, force: true });
  }
}
