// The messages of the farm, the blobs that they name, and the broker that carries both.
export type * from './generated/messages.js';
export type * from './broker.js';
export type * from './work.js';
export { newChannelId } from './broker.js';
export { connectBroker } from './connect.js';
export { tryLock, type LockOwner } from './folder-lock.js';
export { describeDifference, outputName } from './difference.js';
export { endedBadly, FAULT_OF_ENDING, faultOf } from './endings.js';
export { LocalBroker } from './local-broker.js';
export { SessionStream } from './session-stream.js';
export { PROTOCOL_VERSION, create, decode, encode } from './codec.js';
export {
  BlobError,
  BlobStore,
  FolderBlobStore,
  MemoryBlobStore,
  blobsOfGuests,
  digestOf,
  samePrograms,
} from './blobs.js';
export { SOURCE_TIME_MS, getBundle, putBundle, sourceFile, writeFolder } from './bundle.js';
export {
  adoptCodeVersion,
  codeVersion,
  codeVersionKnown,
  IN_PROCESS,
  mismatchWith,
  optionsKey,
  ownIdentity,
  releaseName,
} from './release.js';
export { FarmError, messageOf } from './errors.js';
export { commandLine, quote } from './shell.js';
export { NOT_EXAMINED, notExamined } from './findings.js';
