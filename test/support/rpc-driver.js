import { connect } from 'node:net';
import { Packr } from 'msgpackr';
import { Feed, normalEvent } from './feed.js';

const codec = new Packr({
  useRecords: false,
  int64AsType: 'auto',
  copyBuffers: true,
  encodeUndefinedAsNil: true,
});
export const pack = (value) => Buffer.from(codec.pack(value));

export const refusal = (error) => Object.assign(new Error(error.message), error);

function toEntry(entry, keysOnly) {
  if (entry === null) return undefined;
  const [key, value, version, expiresAt] = entry;
  return {
    key: Buffer.from(key),
    ...(!keysOnly && { value }),
    version,
    ...(expiresAt !== null && { expiresAt }),
  };
}

/** A plain MessagePack-RPC client that shares no code with the server. HttpDriver has the same operations. */
export class RpcDriver {
  /** Messages that answered no call of this driver. */
  strays = [];
  #calls = new Map();
  #feeds = new Map();
  #nextId = 1_000_000;
  #chunks = [];
  #isDecoding = false;
  #onStray = () => {};

  /** Takes a port, or a socket that is already connecting. */
  constructor(target) {
    this.socket =
      typeof target === 'number' ? connect({ port: target, host: '127.0.0.1', noDelay: true }) : target;
    this.socket.on('data', (chunk) => this.#receive(chunk));
    this.socket.on('error', () => {});
    this.closed = new Promise((resolve) => this.socket.on('close', resolve)).then(() => {
      this.#decode();
      for (const { reject } of this.#calls.values()) reject(refusal({ code: 'closed', message: 'closed' }));
      for (const feed of this.#feeds.values()) feed.end(refusal({ code: 'closed', message: 'closed' }));
      this.#onStray();
    });
  }

  /** msgpackr starts a split message again each time, so a long one is decoded only once it stops growing. */
  #receive(chunk) {
    this.#chunks.push(chunk);
    if (this.#isDecoding) return;
    this.#isDecoding = true;
    setImmediate(() => this.#decode());
  }

  #decode() {
    const bytes = Buffer.concat(this.#chunks.splice(0));
    const messages = [];
    let end = 0;
    this.#isDecoding = false;
    try {
      if (bytes.length > 0) {
        codec.unpackMultiple(bytes, (message, _start, stop) => {
          messages.push(message);
          end = stop;
        });
      }
    } catch (error) {
      if (!error.incomplete) throw error;
      this.#chunks.push(bytes.subarray(end));
    }
    for (const message of messages) this.#dispatch(message);
  }

  #dispatch(message) {
    if (message[0] === 2) return this.#notified(message[1], message[2]);
    const call = message[0] === 1 && this.#calls.get(message[1]);
    if (!call) {
      this.strays.push(message);
      this.#onStray();
      return;
    }
    this.#calls.delete(message[1]);
    if (message[2] === null) call.resolve(message[3]);
    else call.reject(refusal(message[2]));
  }

  /** The next stray message, or undefined once the socket has closed. */
  async stray() {
    while (this.strays.length === 0 && !this.socket.closed) {
      await new Promise((resolve) => {
        this.#onStray = resolve;
      });
    }
    if (this.strays.length === 0) await this.closed;
    return this.strays.shift();
  }

  /** Calls made in one turn of the event loop leave in one write. */
  call(method, ...params) {
    if (this.socket.destroyed) return Promise.reject(refusal({ code: 'closed', message: 'closed' }));
    const id = this.#nextId++;
    if (!this.socket.writableCorked) {
      this.socket.cork();
      process.nextTick(() => this.socket.uncork());
    }
    this.socket.write(pack([0, id, method, params]));
    return new Promise((resolve, reject) => this.#calls.set(id, { resolve, reject }));
  }

  close() {
    this.socket.destroy();
  }

  put(key, value, options) {
    return this.call('put', key, value, options);
  }

  async get(key) {
    return toEntry(await this.call('get', key));
  }

  delete(key, options) {
    return this.call('delete', key, options);
  }

  async next(key, options) {
    return toEntry(await this.call('next', key, options));
  }

  async prev(key, options) {
    return toEntry(await this.call('prev', key, options));
  }

  async range(options = {}) {
    const page = await this.call('range', options);
    if (page.prefixes) page.prefixes = page.prefixes.map((prefix) => Buffer.from(prefix));
    return { ...page, entries: page.entries.map((entry) => toEntry(entry, options.keysOnly)) };
  }

  async getMany(keys) {
    return (await this.call('getMany', keys)).map((entry) => toEntry(entry));
  }

  count(bounds = {}) {
    return this.call('count', bounds);
  }

  deleteRange(bounds) {
    return this.call('deleteRange', bounds);
  }

  incr(key, by) {
    return this.call('incr', key, by);
  }

  async txn(txn) {
    const { revision, results } = await this.call('txn', txn);
    return {
      revision,
      results: results.map((result) => (typeof result === 'object' ? toEntry(result) : result)),
    };
  }

  async watch(options = {}) {
    const { id, revision } = await this.call('watch', options);
    return Object.assign(this.#feed(id), { id, revision, close: () => this.call('unwatch', id) });
  }

  #feed(id) {
    if (!this.#feeds.has(id)) this.#feeds.set(id, new Feed());
    return this.#feeds.get(id);
  }

  #notified(method, [id, ...params]) {
    if (method === 'watchEnded') this.#feed(id).end(refusal(params[0]));
    if (method !== 'changes') return;
    const events = params[1].map((event) => normalEvent(event, toEntry));
    this.#feed(id).push({ revision: params[0], events });
  }

  stats() {
    return this.call('stats');
  }
}
