import { Agent, request } from 'node:http';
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

export function fromJsonEntry({ key, keyBase64, valueBase64, ...rest }) {
  const value = valueBase64 !== undefined && { value: Buffer.from(valueBase64, 'base64') };
  return {
    key: keyBase64 === undefined ? Buffer.from(key) : Buffer.from(keyBase64, 'base64'),
    ...value,
    ...rest,
  };
}

function absentAsUndefined(error) {
  if (error.code !== 'not_found') throw error;
}

/** The operations of RpcDriver over HTTP. node:http sends a path as given, where fetch would rewrite `..`. */
export class HttpDriver {
  agent = new Agent({ keepAlive: true, maxSockets: 16 });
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
    return { key: Buffer.from(key), value, version: Number(JSON.parse(headers.etag)) };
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
    const page = await this.json('GET', '/v1/range', options);
    return { ...page, entries: page.entries.map(fromJsonEntry) };
  }

  stats() {
    return this.json('GET', '/v1/stats');
  }
}
