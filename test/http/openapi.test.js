import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import Ajv from 'ajv/dist/2020.js';
import { startServer } from '../support/server.js';

const COPY = new URL('../../protocol/openapi.json', import.meta.url);

test('protocol/openapi.json is what the server serves; UPDATE=1 rewrites it', async (t) => {
  const { http } = await startServer(t);
  const served = await http.json('GET', '/openapi.json');
  if (process.env.UPDATE) writeFileSync(COPY, `${JSON.stringify(served, null, 2)}\n`);
  assert.deepEqual(JSON.parse(readFileSync(COPY)), served);
});

test('real requests and answers of every JSON route fit the document', async (t) => {
  const { http } = await startServer(t);
  const { paths, components } = await http.json('GET', '/openapi.json');
  const ajv = new Ajv({ strict: false });
  const check = (content, text) => {
    const schema = content?.['application/json']?.schema;
    if (schema)
      assert.ok(ajv.validate({ ...schema, components }, JSON.parse(text)), `${text} ${ajv.errorsText()}`);
  };
  const ops = [
    { op: 'put', keyBase64: '/w==', valueBase64: '', ttlMs: 60_000 },
    { op: 'get', key: 'a' },
    { op: 'get', key: 'none' },
  ];
  const bodies = {
    '/v1/txn': { checks: [{ key: 'none', version: 0 }], ops },
    '/v1/get-many': { keys: ['a', 'none'] },
  };
  const statuses = new Set();
  for (const [path, operations] of Object.entries(paths)) {
    for (const [method, { parameters, requestBody, responses }] of Object.entries(operations)) {
      if (!responses[200].content['application/json']) continue;
      for (const key of 'amz') await http.put(key, 1);
      const query = parameters.filter(
        ({ name, in: place }) => place === 'query' && ['key', 'gte'].includes(name),
      );
      const body = requestBody && JSON.stringify(bodies[path] ?? 'value');
      check(requestBody?.content, body);
      const url = `${path.replace('{key}', 'm')}?${query.map(({ name }) => `${name}=m`).join('&')}`;
      const { status, text } = await http.send(method, url, { body });
      statuses.add(`${status}${status === 200 ? '' : path}`);
      check((responses[status] ?? responses.default).content, text);
    }
  }
  assert.deepEqual(statuses, new Set(['200', '400/v1/snapshot']));
});
