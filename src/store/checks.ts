/** What the store refuses before it looks at any data. */

import type { Bounds } from '../../protocol/bounds.js';
import { badRequest, tooLarge } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import type { Slice } from '../../protocol/slice.js';

export function checkKey(key: Slice): void {
  if (key.length === 0) throw badRequest('a key must have at least 1 byte');
  if (key.length > LIMITS.keyBytes) throw tooLarge('a key', LIMITS.keyBytes);
}

export function checkValue(value: Slice): void {
  if (value.length > LIMITS.valueBytes) throw tooLarge('a value', LIMITS.valueBytes);
}

export function checkBounds({ gt, gte, lt, lte, prefix }: Bounds): void {
  for (const bound of [gt, gte, lt, lte, prefix]) {
    if (bound !== undefined && bound.length > LIMITS.keyBytes) throw tooLarge('a bound', LIMITS.keyBytes);
  }
}
