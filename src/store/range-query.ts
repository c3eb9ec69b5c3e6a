import { hasBounds, type Interval, narrow, sameInterval, toInterval } from '../../protocol/bounds.js';
import { badRequest } from '../../protocol/errors.js';
import { DEFAULT_PAGE_ENTRIES, LIMITS } from '../../protocol/limits.js';
import type { RangeOptions } from '../../protocol/requests.js';
import { checkBounds } from './checks.js';
import { decodeCursor } from './page-cursor.js';

/** A request for one page, checked and with its cursor resolved. It survives `postMessage`. */
export interface RangeQuery {
  readonly bounds: Interval;
  readonly reverse: boolean;
  /** Where earlier pages ended, as in a cursor. */
  readonly position: Uint8Array | null;
  readonly limit: number;
  /** The page ends before its keys and values exceed this, but has at least one entry. */
  readonly maxBytes: number;
  readonly keysOnly: boolean;
  /** For a dump: later entries count towards the page's size, but are not written. */
  readonly maxVersion?: number;
}

/** A stream is not held to a page's limit: it passes its own default and maximum. */
export function toRangeQuery(
  options: RangeOptions,
  defaultLimit: number = DEFAULT_PAGE_ENTRIES,
  maxLimit: number = LIMITS.pageEntries,
): RangeQuery {
  const { limit = defaultLimit, keysOnly = false } = options;
  if (limit === 0) throw badRequest('limit must be at least 1');
  if (limit > maxLimit) throw badRequest(`limit is over the limit of ${maxLimit} entries a page`);
  checkBounds(options);
  const bounds = toInterval(options);
  const maxBytes = LIMITS.pageBytes;
  if (options.cursor === undefined) {
    return { bounds, reverse: options.reverse ?? false, position: null, limit, maxBytes, keysOnly };
  }
  const cursor = decodeCursor(options.cursor);
  if (hasBounds(options) && !sameInterval(bounds, cursor.bounds)) {
    throw badRequest('the cursor belongs to other bounds; send it alone or with the same ones');
  }
  if ((options.reverse ?? cursor.reverse) !== cursor.reverse) {
    throw badRequest('the cursor belongs to the other direction');
  }
  return {
    bounds: cursor.bounds,
    reverse: cursor.reverse,
    position: cursor.position,
    limit,
    maxBytes,
    keysOnly,
  };
}

/** The part of the bounds that earlier pages have not covered. */
export function remainder({ bounds, reverse, position }: RangeQuery): Interval {
  return reverse ? narrow(bounds, null, position) : narrow(bounds, position, null);
}
