import assert from 'node:assert/strict';
import { test } from 'node:test';
import { replay } from '../support/feed.js';
import { allEntries } from '../support/pages.js';
import { Random, SEED } from '../support/random.js';
import { randomBounds, SortedArray } from '../support/sorted-array.js';

const FAR = Date.UTC(2100, 0);
const DELIMITER = Buffer.from('/');
const STEPS = [
  'write',
  'write',
  'write',
  'write',
  'write',
  'txn',
  'get',
  'getMany',
  'nearest',
  'range',
  'range',
  'list',
  'count',
];
const OPS = [
  'put',
  'put',
  'put',
  'put',
  'put',
  'put',
  'put',
  'put',
  'delete',
  'delete',
  'incr',
  'incr',
  'deleteRange',
];

/** Makes random requests, and says what each must answer. A refusal is its code. */
export class Model {
  data = new SortedArray();
  #changed = false;

  constructor(random, revision) {
    this.random = random;
    this.revision = revision;
  }

  key = () => this.random.bytes(1 + this.random.below(4), [0x00, 0x2f, 0x61, 0x62, 0xff]);

  /** Sends one request. Returns the promise of its answer, and the right answer. */
  step(db) {
    const [answer, right] = this[this.random.pick(STEPS)](db);
    return [answer.catch((error) => error.code ?? Promise.reject(error)), right];
  }

  #op() {
    const { random } = this;
    const op = random.pick(OPS);
    if (op === 'deleteRange') {
      const key = this.key();
      return {
        op,
        range: random.chance(0.2)
          ? { gt: key, lte: this.key(), prefix: key.subarray(0, 1) }
          : { prefix: Buffer.concat([key, this.key()]).subarray(0, 3) },
      };
    }
    if (op !== 'put') return { op, key: this.key(), ...(op === 'incr' && { by: random.below(9) - 4 }) };
    const value = random.pick([
      `text ${this.revision}`,
      random.bytes(random.below(40)),
      { n: this.revision },
      7,
      '-12',
    ]);
    return { op, key: this.key(), value, ...(random.chance(0.1) && { expiresAt: FAR + random.below(9) }) };
  }

  #apply({ op, key, value, expiresAt, by, range }) {
    const { data } = this;
    const version = this.revision + 1;
    if (op === 'get') return data.get(key);
    if (op === 'put' || op === 'incr') {
      const old = op === 'incr' ? (data.get(key) ?? { value: 0 }) : { expiresAt };
      if (op === 'incr' && (Buffer.isBuffer(old.value) || Number.isNaN(Number(old.value))))
        throw 'wrong_type';
      const entry = { key, value: op === 'put' ? value : Number(old.value) + by, version };
      data.put(old.expiresAt ? { ...entry, expiresAt: old.expiresAt } : entry);
      this.#changed = true;
      return op === 'put' ? version : entry.value;
    }
    const gone = data.scan(range ?? { gte: key, lte: key }).map((entry) => data.remove(entry.key)).length;
    this.#changed ||= gone > 0;
    return range ? gone : gone > 0;
  }

  /** The results, or the code of the refusal. */
  #commit(checks, ops) {
    const before = [...this.data.entries];
    this.#changed = false;
    try {
      if (checks.some(({ key, version }) => (this.data.get(key)?.version ?? 0) !== version)) throw 'conflict';
      const results = ops.map((op) => this.#apply(op));
      if (this.#changed) this.revision++;
      return results;
    } catch (code) {
      this.data.entries = before;
      return code;
    }
  }

  #check(key) {
    return {
      key,
      version: this.random.chance(0.8) ? (this.data.get(key)?.version ?? 0) : this.random.below(2),
    };
  }

  write(db) {
    const op = this.#op();
    const { key, value, expiresAt, by, range } = op;
    const checks =
      (op.op === 'put' || op.op === 'delete') && this.random.chance(0.3) ? [this.#check(key)] : [];
    const ifVersion = checks[0]?.version;
    const params = {
      put: [key, value, { ifVersion, expiresAt }],
      delete: [key, { ifVersion }],
      incr: [key, by],
      deleteRange: [range],
    };
    const results = this.#commit(checks, [op]);
    return [db[op.op](...params[op.op]), Array.isArray(results) ? results[0] : results];
  }

  txn(db) {
    const { random } = this;
    const checks = Array.from({ length: random.below(3) }, () => this.#check(this.key()));
    // Nearby keys and wide ranges, so that the ops meet each other.
    const near = (op) => (op.key && random.chance(0.7) ? { ...op, key: Buffer.from([0x61, op.key[0]]) } : op);
    const range = () => ({
      op: 'deleteRange',
      range: { gte: Buffer.from([0x61, this.key()[0]]), lte: Buffer.from([0x61, this.key()[0]]) },
    });
    const makers = [
      () => this.#op(),
      () => this.#op(),
      () => this.#op(),
      () => ({ op: 'get', key: this.key() }),
      range,
    ];
    const ops = Array.from({ length: random.below(7) }, () =>
      near(random.pick(random.chance(0.3) ? makers : makers.slice(0, -1))()),
    );
    const results = this.#commit(checks, ops);
    return [db.txn({ checks, ops }), Array.isArray(results) ? { revision: this.revision, results } : results];
  }

  get(db) {
    const key = this.key();
    return [db.get(key), this.data.get(key)];
  }

  getMany(db) {
    const keys = Array.from({ length: this.random.below(20) }, this.key);
    return [db.getMany(keys), keys.map((key) => this.data.get(key))];
  }

  nearest(db) {
    const { random } = this;
    const [key, reverse, inclusive] = [this.key(), random.chance(0.5), random.chance(0.5)];
    const prefix = random.chance(0.3) ? this.key().subarray(0, 1) : undefined;
    const bound = `${reverse ? 'lt' : 'gt'}${inclusive ? 'e' : ''}`;
    return [
      db[reverse ? 'prev' : 'next'](key, { inclusive, prefix }),
      this.data.scan({ [bound]: key, prefix, reverse })[0],
    ];
  }

  range(db) {
    const { random } = this;
    const options = {
      ...randomBounds(random, this.key),
      reverse: random.chance(0.5),
      offset: random.chance(0.4) ? random.below(60) : 0,
    };
    const all = this.data.scan(options).slice(options.offset);
    const limit = random.chance(0.2) ? 5000 : 1 + random.below(30);
    const answer = db
      .range({ ...options, limit })
      .then(({ entries, cursor, revision }) => [entries, cursor !== null, revision]);
    return [answer, [all.slice(0, limit), all.length > limit, this.revision]];
  }

  list(db) {
    const options = { ...randomBounds(this.random, this.key), reverse: this.random.chance(0.5) };
    const limit = 1 + this.random.below(30);
    const items = new Map();
    for (const entry of this.data.scan(options)) {
      const at = entry.key.indexOf(DELIMITER, options.prefix?.length ?? 0);
      items.set(
        entry.key.toString('hex', 0, at < 0 ? undefined : at + 1),
        at < 0 ? entry : entry.key.subarray(0, at + 1),
      );
    }
    const page = [...items.values()].slice(0, limit);
    const answer = db
      .range({ ...options, limit, delimiter: DELIMITER })
      .then(({ entries, prefixes, cursor }) => [entries, prefixes, cursor !== null]);
    return [answer, [page.filter((item) => item.key), page.filter(Buffer.isBuffer), items.size > limit]];
  }

  count(db) {
    const bounds = randomBounds(this.random, this.key);
    return [
      db.count(bounds).then(({ count, revision }) => [count, revision]),
      [this.data.scan(bounds).length, this.revision],
    ];
  }
}

export function model(open) {
  test(`random requests match a sorted array, and so do watches (seed ${SEED})`, async (t) => {
    const { db, other } = await open(t);
    const random = new Random('contract');
    const expected = new Model(random, (await db.range()).revision);
    const end = Buffer.from([0x61, 0x61, 0x61]);
    const bounds = [{}, { prefix: end.subarray(2) }, { gt: Buffer.from([0x2f]), lte: end }, { gte: end }];
    const feeds = await Promise.all(bounds.map((range) => db.watch(range)));
    for (let i = 0; i < 2000; i++) {
      const [answer, right] = expected.step(db);
      assert.deepEqual(await answer, right, `request ${i}`);
    }
    assert.deepEqual(await allEntries(other, { limit: 37 }), expected.data.entries);
    const version = await db.put(end, 'last');
    expected.data.put({ key: end, value: 'last', version });
    for (const [i, feed] of feeds.entries()) {
      assert.deepEqual(
        replay(await feed.until(version), new SortedArray()).entries,
        expected.data.scan(bounds[i]),
      );
    }
  });
}
