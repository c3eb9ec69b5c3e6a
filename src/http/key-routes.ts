/** One key: at `/v1/kv/{key}`, and at `/v1/kv?key=`, which also reaches the keys that clients rewrite in a path. */

import { ByteWriter } from '../../protocol/byte-writer.js';
import { BtkvError, badRequest } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import { DELETE_OPTIONS, PUT_OPTIONS } from '../../protocol/requests.js';
import type { Fields, Parsed } from '../../protocol/schema.js';
import { Slice } from '../../protocol/slice.js';
import { Right } from '../service/access.js';
import { checkKey } from '../store/checks.js';
import { etagOf, isCurrent } from './etags.js';
import { kindOfBody, ValueBody } from './media.js';
import { type Answer, type Call, json, type Route, route } from './route.js';

export const KEY_PATH = '/v1/kv/{key}';
export const KEY_FIELD = {
  key: { type: 'bytes', about: 'The key, percent-encoded.' },
} as const satisfies Fields;

export function requireKey(bytes: Uint8Array | undefined): Slice {
  if (bytes === undefined) throw badRequest('the key is missing');
  const key = Slice.of(bytes);
  checkKey(key);
  return key;
}

function keyRoutes<F extends Fields>(
  method: Route['method'],
  query: F,
  handle: (key: Slice, call: Call<Parsed<F>>) => Promise<Answer>,
): Route[] {
  const right = method === 'GET' ? Right.Read : Right.Write;
  return [
    route({ method, path: KEY_PATH, right, query, handle: (call) => handle(requireKey(call.pathKey), call) }),
    route({
      method,
      path: '/v1/kv',
      right,
      query: { ...KEY_FIELD, ...query },
      handle: (call) => handle(requireKey(call.query.key as Uint8Array | undefined), call as Call<Parsed<F>>),
    }),
  ];
}

async function get(key: Slice, { store, headers }: Call<unknown>): Promise<Answer> {
  const value = new ValueBody(headers.accept);
  const out = new ByteWriter(0);
  if (!(await store.read(() => store.reads.get(store.reader, key, value, out)))) {
    throw new BtkvError('not_found', 'no entry has this key');
  }
  const etag = etagOf(value.version);
  const cache: Answer['headers'] = value.varies ? { etag, vary: 'accept' } : { etag };
  if (isCurrent(headers['if-none-match'], etag)) return { status: 304, headers: cache };
  return { status: 200, headers: { 'content-type': value.type, ...cache }, body: out.written() };
}

async function put(key: Slice, { store, headers, body }: Call<unknown>): Promise<Answer> {
  const value = Slice.of(await body('a value', LIMITS.valueBytes));
  const kind = kindOfBody(headers['content-type'], value);
  const version = await store.write(() => store.writes.put(store.reader, key, value, kind));
  return json({ version }, 200, { etag: etagOf(version) });
}

async function remove(key: Slice, { store }: Call<unknown>): Promise<Answer> {
  return json({ deleted: await store.write(() => store.writes.delete(store.reader, key)) });
}

export const KEY_ROUTES: readonly Route[] = [
  ...keyRoutes('GET', {}, get),
  ...keyRoutes('PUT', PUT_OPTIONS, put),
  ...keyRoutes('DELETE', DELETE_OPTIONS, remove),
];
