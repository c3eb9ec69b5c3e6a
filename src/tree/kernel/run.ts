import { At, Block, Run } from '../layout';
import { copyBytes } from './bytes';
import { fetchAhead } from './fetch';
import { childAt, depthOf, indexAt, nodeAt, recordAt, sizeOf } from './memory';
import { addressOf, isNear } from './records';

/**
 * Copies the records of up to `steps` further steps to the run at the word `run`, and returns its bytes. The path
 * stays where it is. The run ends early with the children of the leaf's parent, or before a far or large record.
 * The leaves ahead are not in the read set, so it must not trap on them. A stale slot still names a place in the heap.
 */
export function copyAhead(path: i32, reverse: bool, steps: i32, run: i32): i32 {
  const depth = depthOf(path);
  const parent = nodeAt(path, max(depth - 1, 0));
  let child = indexAt(path, max(depth - 1, 0));
  let leaf = nodeAt(path, depth);
  let rank = indexAt(path, depth);
  let used = 0;
  for (let left = fetchAhead(path, reverse, steps); left > 0; left--) {
    if (reverse ? rank <= 0 : rank >= sizeOf(leaf)) {
      child += reverse ? -1 : 1;
      if (depth === 0 || child < 0 || child >= sizeOf(parent)) break;
      leaf = childAt(parent, child);
      rank = reverse ? sizeOf(leaf) : 0;
    }
    const record = recordAt(leaf, reverse ? --rank : rank++);
    if (!isNear(record)) break;
    const length = i32(load<u32>(addressOf(record)) >> Block.FlagBits);
    if (length < At.Key || length > Run.RecordBytes || used + length > Run.Bytes) break;
    copyBytes(addressOf(record), (run << 2) + used, length);
    // The length that was checked, whatever a writer has made of the record since.
    store<i32>((run << 2) + used, length);
    used += length;
  }
  return used;
}
