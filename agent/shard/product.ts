// A product: the scratch folder and the shell's state as `pre` left them, as one blob, from which
// any agent can run any case of the suite.
import { getBundle, putBundle, type BlobStore, type BundleEntry } from '../../protocol/index.js';
import type { FileEntry } from '../sandbox/index.js';
import { movePaths, type ShellState } from '../formats/nrun/shell-state.js';
import type { Workspace } from './workspace/workspace.js';

const STATE = 'state';
const PROVENANCE = 'provenance';

/** Stand for the workspace's own paths. No script holds these bytes. */
const marksFor = (workspace: Workspace) => workspace.ownPaths.map((_, at) => `\x02${at}\x03`);

export function asFileEntry({ data, ...rest }: BundleEntry): FileEntry {
  return { ...rest, bytes: data };
}

/** Call at the checkpoint. Returns the digest. */
export function putProduct(
  blobs: BlobStore,
  workspace: Workspace,
  state: ShellState,
): Promise<string> {
  const portable = movePaths(state, workspace.ownPaths, marksFor(workspace));
  const data = Buffer.from(JSON.stringify(portable));
  return putBundle(blobs, [
    { path: STATE, kind: 'file', mode: 0, mtimeMs: 0, data },
    { path: PROVENANCE, kind: 'file', mode: 0, mtimeMs: 0, data: workspace.provenance.save() },
    ...workspace.exportFiles().map(({ bytes, ...rest }) => ({ ...rest, data: bytes })),
  ]);
}

export async function placeProduct(
  blobs: BlobStore,
  workspace: Workspace,
  digest: string,
): Promise<ShellState> {
  const entries = await getBundle(blobs, digest);
  const state = entries.find((entry) => entry.path === STATE);
  if (!state) throw new Error(`blob ${digest} is not a build's product`);
  const provenance = entries.find((entry) => entry.path === PROVENANCE);
  if (provenance) workspace.provenance.load(provenance.data);
  workspace.importFiles(entries.map(asFileEntry));
  const portable = JSON.parse(Buffer.from(state.data).toString()) as ShellState;
  return movePaths(portable, marksFor(workspace), workspace.ownPaths);
}
