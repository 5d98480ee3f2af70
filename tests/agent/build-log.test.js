// Explanations of failed builds, from what real make, gcc and ld print.
import { spawnSync } from 'node:child_process';
import t from 'tap';
import { explainBuild } from '../../dist/agent/explain/index.js';

function explain(t, files, recipe = 'gcc -g -Wall -c a.c\n\tld -e main a.o -o a') {
  const cwd = t.testdir({ Makefile: `a: a.c\n\t${recipe}\n`, ...files });
  const env = { ...process.env, LC_ALL: 'C', MAKEFLAGS: '' };
  return explainBuild(spawnSync('sh', ['-c', 'make 2>&1'], { cwd, env }).stdout);
}

const CASES = {
  'the first error is named, not the warning before it nor the errors after it': [
    { 'a.c': 'int f(void) { int unused; return 0; }\nint main(void) { return x; }\nint y = z;\n' },
    /^The build failed: a\.c:2: 'x' undeclared/,
  ],
  'a missing header is named with the line that includes it': [
    { 'a.c': '\n#include "gone.h"\n' },
    /: a\.c:2: gone\.h: No such file/,
  ],
  'an undefined function is named with the line that calls it': [
    { 'a.c': 'int lost(void);\nint main(void) {\n  return lost();\n}\n' },
    /: a\.c:3 \(in main\): undefined reference to `lost'/,
  ],
  'a program that lacks a stub is told where stubs are': [
    { 'a.c': 'int lost(void);\nint main(void) {\n  return lost();\n}\n', 'usys.S': '' },
    /If lost is a system call, it lacks its line in usys\.S\.$/,
    'gcc -m32 -fno-pic -c a.c usys.S\n\tld -m elf_i386 -e main -o _a a.o usys.o',
  ],
  'a stub whose call has no number is explained': [
    { 'a.c': '', 'usys.S': 'mov $SYS_lost, %eax\n' },
    /Give SYS_lost a number in syscall\.h\.$/,
    'gcc -m32 -c usys.S\n\tld -m elf_i386 -e 0 -o _a usys.o',
  ],
  'a routine that the compiler called is explained': [
    { 'a.c': 'long long main(long long a, long long b) { return a / b; }\n' },
    /__divdi3'. gcc calls it to divide 64-bit numbers/,
    'gcc -m32 -fno-pic -c a.c\n\tld -m elf_i386 -e main a.o -o a',
  ],
  'a missing source is named': [{}, /No rule to make target 'a\.c', needed by 'a'/],
  'a broken Makefile is named with its line': [
    { Makefile: 'a:\n    echo\n' },
    /Makefile:2: missing separator/,
  ],
};

for (const [name, [files, expected, recipe]] of Object.entries(CASES)) {
  t.test(name, async (t) => t.match(explain(t, files, recipe), expected));
}

t.test('a missing tool is named, and one that the build survived is not', async (t) => {
  const text = explain(t, { 'a.c': '' }, '-no-such-probe\n\tno-such-tool a.c');
  t.match(text, /no-such-tool/);
  t.notMatch(text, /probe/);
});

t.test('a recipe that fails silently is named', async (t) => {
  t.match(explain(t, { 'a.c': '' }, 'exit 3'), /recipe for Makefile:2: a ended with "Error 3"/);
});

t.test('a log with no error explains nothing', async (t) => {
  t.equal(explain(t, { 'a.c': 'int main(void) { int unused; }\n' }), '');
});
