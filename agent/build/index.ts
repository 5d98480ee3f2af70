export { buildTree } from './build-tree.js';
export { failIfUnlinked } from './repairs/unlinked.js';
export { openToolchain } from './toolchain.js';
export { buildableArchitectures, toolchainIdentity } from './tools.js';
export { BuildError } from './types.js';
export type {
  BuildReport,
  BuildTreeOptions,
  BuiltTree,
  FileDigest,
  MakeFailure,
  Repair,
  Toolchain,
  ToolchainOptions,
  ToolRun,
} from './types.js';
