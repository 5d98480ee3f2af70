// A product: the scratch folder and the format's state as the suite's set-up left them, as one
// blob, from which any agent can run any case of the suite.
import { getBundle, putBundle, type BlobStore, type BundleEntry } from '../../protocol/index.js';
import type { FileEntry } from '../sandbox/index.js';
import type { SuiteLayout } from './workspace/folder.js';
import type { Workspace } from './workspace/workspace.js';

const STATE = 'state';
const PROVENANCE = 'provenance';

export function asFileEntry({ data, ...rest }: BundleEntry): FileEntry {
  return { ...rest, bytes: data };
}

/** Call at the checkpoint. Returns the digest. */
export function putProduct(
  blobs: BlobStore,
  workspace: Workspace,
  state: Uint8Array,
): Promise<string> {
  return putBundle(blobs, [
    { path: STATE, kind: 'file', mode: 0, mtimeMs: 0, data: state },
    { path: PROVENANCE, kind: 'file', mode: 0, mtimeMs: 0, data: workspace.provenance.save() },
    ...workspace.folder
      .exportFiles()
      .map(({ bytes, packed, ...rest }) => ({ ...rest, data: bytes, packed: packed || undefined })),
  ]);
}

/** Leaves the workspace at its checkpoint, and returns the format's state. */
export async function placeProduct(
  blobs: BlobStore,
  { folder, provenance }: Workspace,
  layout: SuiteLayout,
  digest: string,
): Promise<Uint8Array> {
  const entries = await getBundle(blobs, digest);
  const [state, known] = [STATE, PROVENANCE].map((name) => entries.find((e) => e.path === name));
  if (!state) throw new Error(`blob ${digest} is not a build's product`);
  if (known) provenance.load(known.data);
  folder.placeSuite(layout);
  folder.importFiles(entries.map(asFileEntry));
  folder.checkpoint();
  return state.data;
}
