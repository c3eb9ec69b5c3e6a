/** Checking what callers of `btkv/tree` pass, and turning it into slices. */

import { Buffer } from 'node:buffer';
import { type Slice, viewOf } from '../../protocol/slice.js';
import { MAX_KEY_BYTES } from './records.js';

/** Bytes, or a string that stands for its UTF-8 bytes. */
export type Bytes = Uint8Array | string;

const MAX_VALUE_BYTES = 2 ** 29;

export function checkInteger(name: string, value: number, least: number, most: number): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  throw new RangeError(`${name} must be a whole number from ${least} to ${most}, not ${value}`);
}

export function checkOptions(options: object, known: readonly string[]): void {
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw new TypeError(`unknown option "${unknown}"`);
}

export function toBytes(name: string, bytes: Bytes): Uint8Array {
  if (bytes instanceof Uint8Array) return bytes;
  if (typeof bytes !== 'string') throw new TypeError(`${name} must be a Uint8Array or a string`);
  if (!bytes.isWellFormed()) throw new TypeError(`${name} has a lone surrogate, which UTF-8 cannot hold`);
  return Buffer.from(bytes);
}

export function toKey(key: Bytes): Uint8Array {
  const bytes = toBytes('key', key);
  if (bytes.length > MAX_KEY_BYTES) checkInteger('the length of a key', bytes.length, 0, MAX_KEY_BYTES);
  return bytes;
}

export function toValue(value: Bytes): Uint8Array {
  const bytes = toBytes('value', value);
  if (bytes.length > MAX_VALUE_BYTES) checkInteger('the length of a value', bytes.length, 0, MAX_VALUE_BYTES);
  return bytes;
}

/** Points `slice` at the bytes. If there are at most `room`, that is a copy in `view`. */
export function stage(bytes: Uint8Array, view: DataView, at: number, room: number, slice: Slice): void {
  const { length } = bytes;
  if (length > room) {
    slice.set(viewOf(bytes), 0, length);
    return;
  }
  let i = 0;
  // A word that was stored byte by byte would be slow to load.
  for (; i + 4 <= length; i += 4) {
    view.setInt32(at + i, bytes[i] | (bytes[i + 1] << 8) | (bytes[i + 2] << 16) | (bytes[i + 3] << 24), true);
  }
  for (; i < length; i++) view.setUint8(at + i, bytes[i]);
  slice.set(view, at, length);
}
