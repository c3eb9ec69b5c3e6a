/** The options of each operation. Both protocols take the same ones, under the same names. */

import type { Fields, Parsed } from './schema.js';

export const BOUNDS = {
  gt: { type: 'bytes', about: 'Only keys above this.' },
  gte: { type: 'bytes', about: 'Only this key and those above it.' },
  lt: { type: 'bytes', about: 'Only keys below this.' },
  lte: { type: 'bytes', about: 'Only this key and those below it.' },
  prefix: { type: 'bytes', about: 'Only keys that start with this.' },
} as const satisfies Fields;

export const RANGE_OPTIONS = {
  ...BOUNDS,
  reverse: { type: 'boolean', about: 'Largest key first.' },
  limit: { type: 'natural', about: 'The most entries to return: 1 to 10,000, and 100 unless given.' },
  keysOnly: { type: 'boolean', about: 'Leave the values out.' },
  cursor: { type: 'string', about: 'Go on where the page that gave this cursor ended.' },
} as const satisfies Fields;
export type RangeOptions = Parsed<typeof RANGE_OPTIONS>;

export const NEAREST_OPTIONS = {
  inclusive: { type: 'boolean', about: 'The key itself counts, if it exists.' },
  prefix: BOUNDS.prefix,
} as const satisfies Fields;
export type NearestOptions = Parsed<typeof NEAREST_OPTIONS>;

export const PUT_OPTIONS = {} as const satisfies Fields;
export const DELETE_OPTIONS = {} as const satisfies Fields;

export const HELLO_OPTIONS = {
  token: { type: 'string', about: 'The access token.' },
  keys: { type: 'string', about: '"auto" sends keys as str where they are UTF-8; "bytes" always as bin.' },
} as const satisfies Fields;
