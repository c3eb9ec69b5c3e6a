/** Reading records. The kernel never writes one. */

import { At, Block, Flag } from '../layout';
import { farDeadlineOf, farVersionOf, nearStart } from './host';

export const NEVER: f64 = f64.POSITIVE_INFINITY;
const LINE_BYTES = 64;

/** Whether a record lies in the kernel's memory. The host reads the others for it. */
export function isNear(record: i32): bool {
  return record >>> Block.SegmentShift < Block.NearSegments;
}

/** The first byte of a near record. */
export function addressOf(record: i32): usize {
  return nearStart + (record << Block.UnitShift);
}

export function versionOf(record: i32): f64 {
  return isNear(record) ? load<f64>(addressOf(record), At.Version) : farVersionOf(record);
}

export function deadlineOf(record: i32): f64 {
  if (!isNear(record)) return farDeadlineOf(record);
  const at = addressOf(record);
  if ((load<u8>(at, At.Flags) & Flag.Expires) === 0) return NEVER;
  return load<f64>(at + (load<u32>(at) >> Block.FlagBits) - At.ExpiryBytes);
}

/** Loads from the first three cache lines of a record. A segment is padded for this. */
export function touchRecord(record: i32): i32 {
  const at = addressOf(select<i32>(record, 0, isNear(record)));
  return load<i32>(at) ^ load<i32>(at, LINE_BYTES) ^ load<i32>(at, 2 * LINE_BYTES);
}
