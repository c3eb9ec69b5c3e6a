/**
 * 0 for equal byte strings. Otherwise one more than the bytes that they share, and negative if the first is the
 * smaller. It may read 15 bytes past their ends.
 */
export function compareBytes(a: usize, aLength: i32, b: usize, bLength: i32): i32 {
  const limit = min(aLength, bLength);
  for (let at = 0; at < limit; at += 16) {
    const differences = i8x16.bitmask(i8x16.ne(v128.load(a + at), v128.load(b + at)));
    if (differences === 0) continue;
    const shared = at + ctz(differences);
    if (shared >= limit) break;
    return select(shared + 1, -shared - 1, load<u8>(a + shared) > load<u8>(b + shared));
  }
  return (limit + 1) * (i32(aLength > bLength) - i32(aLength < bLength));
}

/** It reads and writes 16 bytes at least, and otherwise nothing past the ends: that could be one more cache miss. */
export function copyBytes(from: usize, to: usize, length: i32): void {
  const last = max(length - 16, 0);
  for (let at = 0; at < last; at += 16) v128.store(to + at, v128.load(from + at));
  v128.store(to + last, v128.load(from + last));
}
