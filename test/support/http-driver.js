import { Agent, request } from 'node:http';
import { Feed, normalEvent } from './feed.js';
import { refusal } from './rpc-driver.js';

export function percentEncode(key) {
  return Buffer.from(key)
    .toString('latin1')
    .replace(/[^\w.~-]/g, (char) => `%${char.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

function withQuery(path, options = {}) {
  const pairs = Object.entries(options)
    .filter(([, value]) => value !== undefined && value !== null)
    .map(([name, value]) => `${name}=${percentEncode(Buffer.isBuffer(value) ? value : String(value))}`);
  return pairs.length === 0 ? path : `${path}?${pairs.join('&')}`;
}

/** Turns each `nameBase64` into a `name` with bytes. */
function fromBase64(object) {
  const fields = Object.entries(object).map(([name, value]) =>
    name.endsWith('Base64') ? [name.slice(0, -6), Buffer.from(value, 'base64')] : [name, value],
  );
  return Object.fromEntries(fields);
}

function toBase64(object) {
  const fields = Object.entries(object).map(([name, value]) => {
    if (Buffer.isBuffer(value)) return [`${name}Base64`, value.toString('base64')];
    return [name, name === 'range' ? toBase64(value) : value];
  });
  return Object.fromEntries(fields);
}

export function fromJsonEntry(json) {
  if (json === null) return undefined;
  const entry = fromBase64(json);
  return { ...entry, key: Buffer.from(entry.key) };
}

async function follow(response, feed) {
  let text = '';
  for await (const chunk of response.setEncoding('utf8')) {
    const blocks = chunk.includes('\n') ? (text + chunk).split('\n\n') : [text + chunk];
    text = blocks.pop();
    for (const block of blocks) {
      const data = /^data: (.*)$/ms.exec(block);
      const { revision, events, error } = JSON.parse(data?.[1] ?? '{}');
      if (error) throw refusal(error);
      if (!events) continue;
      const decode = (event) =>
        fromBase64(event.range ? { ...event, range: fromBase64(event.range) } : event);
      feed.push({ revision, events: events.map((event) => normalEvent(decode(event), fromJsonEntry)) });
    }
  }
}

function absentAsUndefined(error) {
  if (error.code !== 'not_found') throw error;
}

/** The operations of RpcDriver over HTTP. node:http sends a path as given, where fetch would rewrite `..`. */
export class HttpDriver {
  agent = new Agent({ keepAlive: true, maxSockets: 64 });
  headers = {};

  constructor(port) {
    this.port = port;
  }

  /** Resolves with the response as soon as its headers are there. */
  open(method, path, { headers, body } = {}) {
    const { agent, port } = this;
    const options = { host: '127.0.0.1', port, agent, protocol: agent.protocol, method, path };
    return new Promise((resolve, reject) => {
      request({ ...options, headers: { ...this.headers, ...headers }, maxHeaderSize: 2 ** 17 }, resolve)
        .on('error', reject)
        .end(body);
    });
  }

  async send(method, path, options) {
    const response = await this.open(method, path, options);
    const body = Buffer.concat(await response.toArray());
    return { status: response.statusCode, headers: response.headers, body, text: body.toString() };
  }

  async #succeed(method, path, options) {
    const response = await this.send(method, path, options);
    if (response.status !== 200)
      throw refusal({ ...JSON.parse(response.text).error, status: response.status });
    return response;
  }

  async json(method, path, query, options) {
    return JSON.parse((await this.#succeed(method, withQuery(path, query), options)).text);
  }

  close() {
    this.agent.destroy();
  }

  async put(key, value, options) {
    const isJson = typeof value !== 'string' && !Buffer.isBuffer(value);
    const type = isJson
      ? 'application/json'
      : typeof value === 'string'
        ? 'text/plain'
        : 'application/octet-stream';
    const body = isJson ? JSON.stringify(value) : value;
    const headers = { 'content-type': type };
    return (await this.json('PUT', `/v1/kv/${percentEncode(key)}`, options, { headers, body })).version;
  }

  async get(key) {
    const response = await this.#succeed('GET', withQuery('/v1/kv', { key })).catch(absentAsUndefined);
    if (response === undefined) return undefined;
    const { headers, body, text } = response;
    const type = headers['content-type'];
    const value = type.startsWith('text/')
      ? text
      : type.startsWith('application/json')
        ? JSON.parse(text)
        : body;
    const expiry = headers['btkv-expires-at'] && { expiresAt: Number(headers['btkv-expires-at']) };
    return { key: Buffer.from(key), value, version: Number(JSON.parse(headers.etag)), ...expiry };
  }

  async delete(key, options) {
    return (await this.json('DELETE', `/v1/kv/${percentEncode(key)}`, options)).deleted;
  }

  next(key, options) {
    return this.json('GET', '/v1/next', { key, ...options }).then(fromJsonEntry, absentAsUndefined);
  }

  prev(key, options) {
    return this.json('GET', '/v1/prev', { key, ...options }).then(fromJsonEntry, absentAsUndefined);
  }

  async range(options) {
    const { prefixesBase64 = [], ...page } = await this.json('GET', '/v1/range', options);
    if (page.prefixes) {
      const all = [...page.prefixes, ...prefixesBase64.map((prefix) => Buffer.from(prefix, 'base64'))];
      page.prefixes = all.map((prefix) => Buffer.from(prefix)).sort(Buffer.compare);
      if (options.reverse) page.prefixes.reverse();
    }
    return { ...page, entries: page.entries.map(fromJsonEntry) };
  }

  async getMany(keys) {
    const body = JSON.stringify({
      keys: keys.map((key) => (Buffer.isBuffer(key) ? toBase64({ key }) : key)),
    });
    return (await this.json('POST', '/v1/get-many', {}, { body })).entries.map(fromJsonEntry);
  }

  count(bounds) {
    return this.json('GET', '/v1/count', bounds);
  }

  async deleteRange(bounds) {
    return (await this.json('DELETE', '/v1/range', bounds)).deleted;
  }

  async incr(key, by) {
    const { text } = await this.#succeed('POST', withQuery('/v1/incr', { key, by }));
    const value = BigInt(/^{"value":(-?\d+)}$/m.exec(text)[1]);
    return Number.isSafeInteger(Number(value)) ? Number(value) : value;
  }

  async txn({ checks, ops }) {
    const body = JSON.stringify({ checks: checks?.map(toBase64), ops: ops?.map(toBase64) });
    const { revision, results } = await this.json('POST', '/v1/txn', {}, { body });
    return {
      revision,
      results: results.map((result) => (typeof result === 'object' ? fromJsonEntry(result) : result)),
    };
  }

  async watch(options) {
    const response = await this.open('GET', withQuery('/v1/watch', options));
    if (response.statusCode !== 200) throw refusal(JSON.parse(Buffer.concat(await response.toArray())).error);
    const feed = new Feed();
    follow(response, feed).catch((error) => feed.end(error));
    return Object.assign(feed, { close: () => response.destroy() });
  }

  stats() {
    return this.json('GET', '/v1/stats');
  }
}
