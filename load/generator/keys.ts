/** The orders in which a work visits the entries. Each starts from a fixed seed, so all peers see the same. */

import { Random } from '../random.js';

/** Each call gives the number of an entry. */
export type Keys = () => number;

/** A prime, so its multiples visit every entry once, far apart. */
const STRIDE = 2_654_435_761;
const SKEW_STEPS = 2 ** 30;

export function uniform(count: number): Keys {
  const random = new Random(1);
  return () => random.below(count);
}

/** Zipf's law with exponent 1: the entry of rank r is drawn in proportion to about 1 / r. Ranks are scattered. */
export function skewed(count: number): Keys {
  const random = new Random(1);
  const scale = Math.log(count + 1) / SKEW_STEPS;
  const stride = STRIDE % count;
  return () => ((Math.floor(Math.exp(random.below(SKEW_STEPS) * scale)) * stride) % count) | 0;
}

export function ascending(first: number): Keys {
  let next = first;
  return () => next++;
}

/** Every entry once in `count` calls, in an order that jumps about. */
export function scattered(count: number): Keys {
  const stride = (STRIDE % count) | 0;
  let index = 0;
  return () => {
    index = (index + stride) % count;
    return index;
  };
}
