import { Buffer } from 'node:buffer';

/** Bounds as callers state them. They intersect, so each one only narrows the range. */
export interface Bounds<Key = Uint8Array> {
  readonly gt?: Key;
  readonly gte?: Key;
  readonly lt?: Key;
  readonly lte?: Key;
  readonly prefix?: Key;
}

/** The keys from `lower` up to, but without, `upper`. A null `upper` is no upper end. */
export interface Interval {
  readonly lower: Uint8Array;
  readonly upper: Uint8Array | null;
}

const EMPTY = new Uint8Array(0);
export const EVERYTHING: Interval = { lower: EMPTY, upper: null };
export const NOTHING: Interval = { lower: EMPTY, upper: EMPTY };

export function isEmpty({ lower, upper }: Interval): boolean {
  return upper !== null && Buffer.compare(lower, upper) >= 0;
}

/** The smallest byte string above `key`. */
export function justAfter(key: Uint8Array): Uint8Array {
  const after = Buffer.allocUnsafe(key.length + 1);
  after.set(key);
  after[key.length] = 0;
  return after;
}

/** The smallest byte string above all that start with `prefix`. An all-ff prefix has none. */
export function prefixEnd(prefix: Uint8Array): Uint8Array | null {
  const last = prefix.findLastIndex((byte) => byte !== 0xff);
  if (last < 0) return null;
  const end = Buffer.from(prefix.subarray(0, last + 1));
  end[last]++;
  return end;
}

/** The part of `interval` that also lies from `lower` up to `upper`. */
export function narrow(interval: Interval, lower: Uint8Array | null, upper: Uint8Array | null): Interval {
  const raises = lower !== null && Buffer.compare(lower, interval.lower) > 0;
  const lowers = upper !== null && (interval.upper === null || Buffer.compare(upper, interval.upper) < 0);
  return { lower: raises ? lower : interval.lower, upper: lowers ? upper : interval.upper };
}

export function toInterval({ gt, gte, lt, lte, prefix }: Bounds): Interval {
  let interval: Interval = { lower: gte ?? EMPTY, upper: lt ?? null };
  if (gt || lte) interval = narrow(interval, gt ? justAfter(gt) : null, lte ? justAfter(lte) : null);
  return prefix ? narrow(interval, prefix, prefixEnd(prefix)) : interval;
}

/** The part of `interval` that a scan has yet to read once it is at `key`. */
export function beyond(interval: Interval, key: Uint8Array, reverse: boolean, inclusive: boolean): Interval {
  const edge = reverse === inclusive ? justAfter(key) : key;
  return reverse ? narrow(interval, null, edge) : narrow(interval, edge, null);
}

/** The part of `interval` that a scan has read once it has read `key`. */
export function upTo(interval: Interval, key: Uint8Array, reverse: boolean): Interval {
  return beyond(interval, key, !reverse, true);
}

/** The plainest bounds that mean `interval`. */
export function toBounds({ lower, upper }: Interval): Bounds {
  if (lower.length > 0 && sameInterval({ lower, upper }, { lower, upper: prefixEnd(lower) }))
    return { prefix: lower };
  const from = lower.length === 0 ? {} : lower.at(-1) === 0 ? { gt: lower.subarray(0, -1) } : { gte: lower };
  const to = upper === null ? {} : upper.at(-1) === 0 ? { lte: upper.subarray(0, -1) } : { lt: upper };
  return { ...from, ...to };
}

export function hasBounds({ gt, gte, lt, lte, prefix }: Bounds): boolean {
  return (gt ?? gte ?? lt ?? lte ?? prefix) !== undefined;
}

export function sameInterval(a: Interval, b: Interval): boolean {
  if (Buffer.compare(a.lower, b.lower) !== 0) return false;
  return a.upper === null || b.upper === null ? a.upper === b.upper : Buffer.compare(a.upper, b.upper) === 0;
}
