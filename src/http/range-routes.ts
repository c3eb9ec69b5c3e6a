import { ByteWriter } from '../../protocol/byte-writer.js';
import { BtkvError } from '../../protocol/errors.js';
import { NEAREST_OPTIONS, RANGE_OPTIONS, type RangeOptions } from '../../protocol/requests.js';
import { Slice } from '../../protocol/slice.js';
import { Right } from '../service/access.js';
import { FORMATS } from '../store/formats.js';
import { type RangeQuery, toRangeQuery } from '../store/range-query.js';
import type { Store } from '../store/store.js';
import { KEY_FIELD } from './key-routes.js';
import { accepts, NDJSON_TYPE } from './media.js';
import { type Answer, type Call, JSON_HEADERS, type Route, route } from './route.js';

function nearestRoute(path: string, reverse: boolean): Route {
  return route({
    method: 'GET',
    path,
    right: Right.Read,
    query: { ...KEY_FIELD, ...NEAREST_OPTIONS },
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
    const all = toRangeQuery(query, Number.POSITIVE_INFINITY, Number.POSITIVE_INFINITY);
    return { status: 200, headers: { 'content-type': NDJSON_TYPE, vary: 'accept' }, body: lines(store, all) };
  }
  const { bytes } = await store.reads.encodedPage(toRangeQuery(query), 'json');
  return { status: 200, headers: { ...JSON_HEADERS, vary: 'accept' }, body: bytes };
}

export const RANGE_ROUTES: readonly Route[] = [
  nearestRoute('/v1/next', false),
  nearestRoute('/v1/prev', true),
  route({ method: 'GET', path: '/v1/range', right: Right.Read, query: RANGE_OPTIONS, handle: range }),
];
