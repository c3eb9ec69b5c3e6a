import type { Slice } from '../../protocol/slice.js';

const SIGN_BIT = 1 << 31;

/**
 * The four bytes of a key after its first `prefixLength`, padded with zeros, as an integer.
 * Of two keys with that prefix, the one with the smaller head is smaller. Equal heads decide nothing.
 */
export function headOf({ view, start, length }: Slice, prefixLength: number): number {
  if (prefixLength + 4 <= length) return view.getInt32(start + prefixLength) ^ SIGN_BIT;
  let head = 0;
  for (let i = prefixLength, shift = 24; i < length; i++, shift -= 8) {
    head |= view.getUint8(start + i) << shift;
  }
  return head ^ SIGN_BIT;
}

/** Two rounds for each word, so that no difference between two keys cancels out for every seed. */
function mix(hash: number): number {
  hash = Math.imul(hash ^ (hash >>> 16), 0x21f0aaad);
  hash = Math.imul(hash ^ (hash >>> 15), 0x735a2d97);
  return hash ^ (hash >>> 15);
}

/** A seeded 32-bit hash. It is never stored in a file, so it may change. */
export function hashKey(key: Slice, seed: number): number {
  const { view, start, length } = key;
  let hash = seed;
  let other = Math.imul(seed | 1, 0x9e3779b1);
  let i = 0;
  // Two chains, which the processor runs side by side.
  for (; i + 8 <= length; i += 8) {
    hash = mix(hash ^ view.getInt32(start + i, true));
    other = mix(other ^ view.getInt32(start + i + 4, true));
  }
  if (i + 4 <= length) {
    hash = mix(hash ^ view.getInt32(start + i, true));
    i += 4;
  }
  let tail = length & 0xff;
  for (; i < length; i++) tail = (tail << 8) | view.getUint8(start + i);
  return mix(((hash + other) | 0) ^ tail);
}
