import { ByteWriter } from '../../protocol/byte-writer.js';
import { BtkvError, badRequest } from '../../protocol/errors.js';
import {
  COUNT_OPTIONS,
  KEY,
  NEAREST_OPTIONS,
  RANGE_OPTIONS,
  type RangeOptions,
} from '../../protocol/requests.js';
import { Slice } from '../../protocol/slice.js';
import { Right } from '../service/access.js';
import { FORMATS } from '../store/formats.js';
import type { Page } from '../store/page.js';
import { type RangeQuery, toCountQuery, toRangeQuery } from '../store/range-query.js';
import type { Store } from '../store/store.js';
import { etagOf, IF_NONE_MATCH, isCurrent } from './etags.js';
import { accepts, NDJSON_TYPE } from './media.js';
import { type Answer, type Call, JSON_HEADERS, json, type Route, route } from './route.js';

function nearestRoute(path: string, reverse: boolean): Route {
  return route({
    method: 'GET',
    path,
    about: `The nearest entry ${reverse ? 'below a key, or the last' : 'above a key, or the first'}`,
    right: Right.Read,
    query: { ...KEY, ...NEAREST_OPTIONS },
    answer: 'Entry',
    async handle({ store, query }) {
      const key = query.key === undefined ? null : Slice.of(query.key);
      const out = new ByteWriter();
      if (
        !(await store.read(() => store.reads.nearest(store.reader, key, reverse, query, FORMATS.json, out)))
      ) {
        throw new BtkvError('not_found', `there is no ${reverse ? 'earlier' : 'later'} entry`);
      }
      out.ascii('\n');
      return { status: 200, headers: JSON_HEADERS, body: out.written() };
    },
  });
}

async function* lines(store: Store, query: RangeQuery): AsyncGenerator<Uint8Array> {
  for await (const { bytes } of store.reads.pages(query, 'jsonLines')) {
    yield bytes;
    store.checkAvailable();
  }
}

async function range({ store, query, headers }: Call<RangeOptions>): Promise<Answer> {
  store.checkAvailable();
  if (accepts(headers.accept, NDJSON_TYPE)) {
    if (query.fingerprint) throw badRequest('a stream has no one revision, and so no fingerprint');
    const all = toRangeQuery(query, Number.POSITIVE_INFINITY, Number.POSITIVE_INFINITY);
    return { status: 200, headers: { 'content-type': NDJSON_TYPE, vary: 'accept' }, body: lines(store, all) };
  }
  const page = { ...toRangeQuery(query), total: true };
  const known = headers['if-none-match'];
  if (known !== undefined) {
    const cache = cacheHeaders(await store.reads.encodedPage({ ...page, limit: 0, offset: 0 }, 'nothing'));
    if (isCurrent(known, cache.etag)) return { status: 304, headers: cache };
  }
  const read = await store.reads.encodedPage(page, 'json');
  return { status: 200, headers: { ...JSON_HEADERS, ...cacheHeaders(read) }, body: read.bytes };
}

/** The ETag is the fingerprint of the whole bounds. */
function cacheHeaders({ total }: Page): { etag: string; vary: string } {
  return { etag: etagOf(total?.fingerprint as string), vary: 'accept' };
}

export const RANGE_ROUTES: readonly Route[] = [
  nearestRoute('/v1/next', false),
  nearestRoute('/v1/prev', true),
  route({
    method: 'GET',
    path: '/v1/range',
    about: `A page of a range, or with Accept: ${NDJSON_TYPE} all of it, an entry a line`,
    right: Right.Read,
    query: RANGE_OPTIONS,
    headers: IF_NONE_MATCH,
    answer: 'Page',
    handle: range,
  }),
  route({
    method: 'GET',
    path: '/v1/count',
    about: 'The number of entries in a range, and its fingerprint',
    right: Right.Read,
    query: COUNT_OPTIONS,
    answer: 'Count',
    async handle({ store, query }) {
      store.checkAvailable();
      const { total, revision } = await store.reads.encodedPage(toCountQuery(query), 'nothing');
      return json({ ...total, revision });
    },
  }),
];
