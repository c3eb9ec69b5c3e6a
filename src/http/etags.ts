import type { IncomingHttpHeaders } from 'node:http';
import { badRequest } from '../../protocol/errors.js';
import { ANY_VERSION } from '../store/sequencer.js';

export const IF_NONE_MATCH = { 'If-None-Match': 'Answer 304 if this is still the ETag.' };
export const CONDITION_HEADERS = {
  'If-Match': 'Only if the entry has this version, as in "7". * means any version.',
  'If-None-Match': '* means only if there is no entry.',
};

export function etagOf(tag: number | string): string {
  // V8 caches the strings of other conversions, and each would then be copied by the next collection.
  return `"${typeof tag === 'number' ? tag.toFixed(0) : tag}"`;
}

/** Whether a GET's If-None-Match header names `etag`, so that the client's copy is current. */
export function isCurrent(ifNoneMatch: string | undefined, etag: string): boolean {
  if (ifNoneMatch === undefined) return false;
  return ifNoneMatch.split(',').some((item) => ['*', etag, `W/${etag}`].includes(item.trim()));
}

/** The `ifVersion` that a write's headers ask for. A condition that cannot be kept is refused, never ignored. */
export function conditionOf({
  'if-match': match,
  'if-none-match': noneMatch,
}: IncomingHttpHeaders): number | undefined {
  if (noneMatch !== undefined) {
    if (noneMatch !== '*' || match !== undefined)
      throw badRequest('a write takes If-None-Match only as *, and without If-Match');
    return 0;
  }
  if (match === undefined) return undefined;
  if (match === '*') return ANY_VERSION;
  const version = /^("?)(\d{1,16})\1$/.exec(match)?.[2];
  if (version === undefined) throw badRequest('If-Match must be one version, as in "7", or *');
  return Number(version);
}
