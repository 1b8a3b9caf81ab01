// What the other workspaces use, lowest folder first. What ships is in public.ts.
export {
  absentIfTooLarge,
  corrupt,
  type ErrorCode,
  hasCode,
  invalid,
  tooLarge,
  TreeringError,
} from './errors';
export {
  afterPrefix,
  Batcher,
  ByteReader,
  type ByteSpan,
  ByteWriter,
  compareBytes,
  copyBytes,
  copyOf,
  equalBytes,
  type Memory,
  NO_BYTES,
  readUint16,
  readUint32,
  readUint48,
  spanOf,
  writeUint16,
  writeUint32,
  writeUint48,
} from './bytes/bytes';
export {
  isPromiseLike,
  optionalBoolean,
  optionalChoice,
  optionalCount,
  requireFunction,
  requireIndex,
  requireKnownOptions,
} from './codecs/arguments';
export {
  type Codec,
  type Coder,
  MAX_KEY_BYTES,
  MAX_VALUE_BYTES,
  type ShapeHolder,
} from './codecs/codec';
export { compareKeys, type Key } from './codecs/key';
export { isBytes } from './codecs/kinds';
export { builtInCodec, codecs, coderFor } from './codecs/registry';
export { printable, renderValue } from './codecs/render';
export { ShapeCensus } from './codecs/shapes';
export { decodeLossy, encodeUtf8, readAscii, readUtf8, tryWriteUtf8 } from './codecs/utf8';
export {
  addToChildCount,
  type BulkDraft,
  copyNode,
  type Draft,
  linkChild,
  ownNode,
  type Payload,
  removeEntries,
  sealNode,
  setChildAddress,
  tryInsert,
  trySetPayload,
} from './node/draft';
export {
  type Address,
  ADDRESS_BYTES,
  entryBytes,
  FIRST_DIRECTORY_LEVEL,
  headOf,
  markerBytes,
  MAX_NODE_BYTES,
  MAX_RUN_PAGES,
  MAX_TREE_KEY_BYTES,
  PREFIX_AT,
  readAddress,
  readHead,
  sameAddress,
  writeAddress,
  writeMarker,
} from './node/layout';
export { isChildLevel, type KeyOrder, Node, parseNode, peekChild } from './node/node';
export { CopiedEntry, entriesOf, Entry } from './node/pack';
export { B_TREE, type BulkWriter, type TreeAlgorithm, type TreeWriter } from './btree/algorithm';
export { type Rewriter, TreeBuilder } from './btree/bulk';
export {
  type Difference,
  diffTrees,
  type LeafEntry,
  samePayload,
  type SameValue,
} from './btree/diff';
export { ASCENDING_STREAK, Editor } from './btree/editor';
export {
  encodeRange,
  type KeyBound,
  type Range,
  RANGE_NAMES,
  requireDefinedBounds,
  requireKey,
} from './btree/range';
export {
  FEWEST_RUN_PAGES,
  isShared,
  isWorthwhile,
  pathTo,
  type PositionPath,
  type RepackContext,
} from './btree/repack';
export {
  type Bound,
  type Entries,
  type EntryCursor,
  type KeyRange,
  type NodeSource,
  positionsOf,
  RangeWalk,
  Tree,
  TreeCursor,
  UNKNOWN_ORDER,
  WHOLE_RANGE,
} from './btree/tree';
export { BucketLimits, BucketPacker } from './htree/buckets';
export {
  buildDirectory,
  HASH_BYTES,
  insertRun,
  isDirectory,
  LAST_DEPTH,
  levelAtDepth,
  ownSlot,
  removeRun,
  type Run,
  runBytes,
  runIndex,
  runStart,
} from './htree/directory';
export { Format, TREE_OPTION_NAMES } from './persistent/format';
export { MEMORY_SOURCE } from './persistent/memory-draft';
export { type BTreeChange, mapEntries, Revision, setAll, viewOf } from './persistent/revision';
