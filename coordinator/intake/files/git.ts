// Git repositories and bundles, as tars. Git works in a new repository that has only the objects and
// the refs of the one handed in, so that one's hooks, settings and filters are never seen.
//
// The tar has a folder HEAD, and one beside it for each branch with later work that HEAD lacks.

import { chunks, type Bytes } from './bytes.js';
import type { Allowance } from '../limits.js';
import type { Entry, FolderNode } from './nodes.js';
import { convert } from './tools.js';
import type { RunTool, ToolJob } from '../types.js';

const OBJECTS = /^(objects\/([0-9a-f]{2}\/[0-9a-f]+|pack\/[\w-]+\.(pack|idx))|shallow)$/;
const REFS = /^(HEAD|packed-refs|refs\/(heads|remotes|tags)\/.{1,200})$/;
const BRANCHES = /^(HEAD|packed-refs|refs\/(heads|remotes)\/.+)$/;
const BRANCH_TIP = /^([0-9a-f]{40,64})(?:$| refs\/(?:heads|remotes)\/)/gm;
const DEEPEST = 8;

const START = `
  export GIT_DIR=$PWD/repo GIT_CONFIG_NOSYSTEM=1 GIT_CONFIG_GLOBAL=/dev/null LC_ALL=C
  git init -q --bare --template= >&2 && mkdir repo/info || exit
  echo '* -export-ignore -export-subst -text -ident -filter -working-tree-encoding' \\
    > repo/info/attributes`;

const UNBUNDLE = `
  cat > bundle && git bundle unbundle bundle > heads || exit
  while read -r commit name; do
    case $name in HEAD | refs/*) git update-ref --no-deref "$name" "$commit" || exit ;; esac
  done < heads`;

const EXPORT = `
  newest() { git for-each-ref --sort=-committerdate --count=4 "$@"; }
  head=$(git rev-parse -q --verify 'HEAD^{commit}') ||
    head=$(git rev-list -1 --branches --remotes --tags)
  tree=$(git rev-parse -q --verify "$head^{tree}") || exit 1
  since=$(git log -1 --format=%ct "$head")
  top=$({
    printf '040000 tree %s\\tHEAD\\n' "$tree"
    newest --no-merged="$head" --format='%(committerdate:unix) %(tree) %(refname:short)' \\
      refs/heads refs/remotes | tr / - | while read -r time other name; do
      if [ "$time" -ge "$since" ]; then printf '040000 tree %s\\tbranch %s\\n' "$other" "$name"; fi
    done
  } | git mktree) && git archive --format=tar "$top"`;

export function isRepository(entries: Entry[]): boolean {
  const names = entries.map(({ name }) => name);
  return names.includes('HEAD') && names.includes('objects');
}

/** Whether its branches are at more than one commit. This is known without running git. */
export function hasBranches(repository: FolderNode, allowance: Allowance): boolean {
  const commits = filesOf(repository, [BRANCHES], allowance).flatMap(({ data }) =>
    [...data.toString('latin1').matchAll(BRANCH_TIP)].map(([, commit]) => commit),
  );
  return new Set(commits).size > 1;
}

function filesOf(repository: FolderNode, wanted: RegExp[], allowance: Allowance): ToolJob['files'] {
  const files: ToolJob['files'] = [];
  const walk = (folder: FolderNode, prefix: string, depth: number): void => {
    for (const { name, node } of folder.entries()) {
      const path = prefix + name;
      if (node.kind === 'folder' && depth < DEEPEST) walk(node, `${path}/`, depth + 1);
      if (node.kind !== 'file' || !wanted.some((pattern) => pattern.test(path))) continue;
      allowance.takeBytes(node.size);
      files.push({ path: `repo/${path}`, data: node.read() });
    }
  };
  walk(repository, '', 0);
  return files;
}

const sizeOf = (files: ToolJob['files']): number =>
  files.reduce((sum, { data }) => sum + data.length + 4096, 0);

export function exportRepository(
  repository: FolderNode,
  allowance: Allowance,
  runTool?: RunTool,
): Promise<Bytes> {
  const files = filesOf(repository, [OBJECTS, REFS], allowance);
  const job = { script: START + EXPORT, files, diskBytes: sizeOf(files) };
  return convert({ program: 'git', what: 'the git repository', ...job }, allowance, runTool);
}

/** `history` is the starter's repository, for a bundle that holds only the later commits. */
export function exportBundle(
  bundle: Bytes,
  allowance: Allowance,
  runTool?: RunTool,
  history?: FolderNode,
): Promise<Bytes> {
  const [header] = bundle.read(0, 4096).toString('latin1').split('\n\n');
  const files = history && /^-/m.test(header) ? filesOf(history, [OBJECTS], allowance) : [];
  const job = {
    script: START + UNBUNDLE + EXPORT,
    stdin: chunks(bundle),
    files,
    diskBytes: sizeOf(files) + 3 * bundle.size,
  };
  return convert({ program: 'git', what: 'the git bundle', ...job }, allowance, runTool);
}
