/** Comparing a path's key with records, and the short forms of a key that nodes hold to avoid that. */

import { At, Header, Path } from '../layout';
import { compareBytes } from './bytes';
import { farCompare, farHeadOf, farKeyHead } from './host';
import { word } from './memory';
import { addressOf, isNear } from './records';

const SIGN_BIT = 1 << 31;
const HASH_BYTES = 4;
const MULTIPLIER: u64 = (u64(0x9e3779b9) << 32) | 0x7f4a7c15;

function bytesOf(path: i32): usize {
  return (path + Path.Key) << 2;
}

function headAt(key: usize, length: i32, prefixLength: i32): i32 {
  const skipped = min<u32>(prefixLength, length);
  const bits = min<u32>(length - skipped, 4) << 3;
  const bytes = u32(u64(load<u32>(key + skipped)) & ((u64(1) << u64(bits)) - 1));
  return (rotl<u32>(bytes & 0xff00ff00, 8) | rotr<u32>(bytes & 0x00ff00ff, 8)) ^ SIGN_BIT;
}

/** As `headOf` in ../keys.ts, of the path's key. */
export function keyHead(path: i32, prefixLength: i32): i32 {
  const length = word(path + Path.KeyLength);
  return length > Path.KeyBytes
    ? farKeyHead(path, prefixLength)
    : headAt(bytesOf(path), length, prefixLength);
}

export function headOf(record: i32, prefixLength: i32): i32 {
  if (!isNear(record)) return farHeadOf(record, prefixLength);
  return headAt(addressOf(record) + At.Key, load<u16>(addressOf(record), At.KeyLength), prefixLength);
}

/** As `compareBytes`, for the path's key and the record's. */
export function compare(path: i32, record: i32): i32 {
  const length = word(path + Path.KeyLength);
  if (length > Path.KeyBytes || !isNear(record)) return farCompare(path, record);
  const at = addressOf(record);
  return inline.always(compareBytes(bytesOf(path), length, at + At.Key, load<u16>(at, At.KeyLength)));
}

function mix(hash: u64): u64 {
  return (hash ^ (hash >> 32)) * MULTIPLIER;
}

/** The byte of a seeded hash that a leaf keeps beside a slot. 0 marks a free slot, so it is never 0. */
export function tagOf(path: i32): i32 {
  const length = word(path + Path.KeyLength);
  let left = length > Path.KeyBytes ? HASH_BYTES : length;
  let hash = u64(word(Header.HashSeed) ^ length) * MULTIPLIER;
  let at = bytesOf(path);
  for (; left >= 8; left -= 8, at += 8) hash = mix(hash ^ load<u64>(at));
  hash = mix(mix(hash ^ (load<u64>(at) & ((u64(1) << u64(left << 3)) - 1))));
  return max(i32(hash >> 56), 1);
}
