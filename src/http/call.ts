import type { IncomingHttpHeaders } from 'node:http';
import type { Fields, Parsed } from '../../protocol/schema.js';
import type { Service } from '../service/service.js';
import type { Call, Route } from './route.js';
import { parseQuery, pathOf, percentDecode } from './url.js';

export const KEY_PATH = '/v1/kv/{key}';
export const KEY_PATH_START = KEY_PATH.replace('{key}', '');

/** Parses a request's URL for its route. */
export function callOf(
  service: Service,
  route: Route,
  url: string,
  headers: IncomingHttpHeaders,
  body: Call<unknown>['body'],
  require: Call<unknown>['require'],
): Call<Parsed<Fields>> {
  const pathKey =
    route.path === KEY_PATH
      ? percentDecode(pathOf(url).slice(KEY_PATH_START.length), 'the key', false)
      : undefined;
  return {
    service,
    store: service.store,
    query: parseQuery(url, route.query),
    pathKey,
    headers,
    body,
    require,
  };
}
