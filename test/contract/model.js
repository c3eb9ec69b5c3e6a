import assert from 'node:assert/strict';
import { test } from 'node:test';
import { allEntries } from '../support/pages.js';
import { Random, SEED } from '../support/random.js';
import { randomBounds, SortedArray } from '../support/sorted-array.js';

/** Makes random requests, and says what each must answer. */
export class Model {
  data = new SortedArray();

  constructor(random, revision) {
    this.random = random;
    this.revision = revision;
  }

  key = () => this.random.bytes(1 + this.random.below(4), [0x00, 0x2f, 0x61, 0x62, 0xff]);

  value() {
    return this.random.pick([
      `text ${this.revision}`,
      this.random.bytes(this.random.below(40)),
      { n: this.revision },
    ]);
  }

  /** Sends one request. Returns the promise of its answer, and the right answer. */
  step(db) {
    const { random } = this;
    return this[random.pick(['put', 'put', 'put', 'delete', 'delete', 'get', 'get', 'nearest', 'range'])](db);
  }

  put(db) {
    const entry = { key: this.key(), value: this.value(), version: ++this.revision };
    this.data.put(entry);
    return [db.put(entry.key, entry.value), entry.version];
  }

  delete(db) {
    const key = this.key();
    const existed = this.data.remove(key) !== undefined;
    if (existed) this.revision++;
    return [db.delete(key), existed];
  }

  get(db) {
    const key = this.key();
    return [db.get(key), this.data.get(key)];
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
    const options = { ...randomBounds(random, this.key), reverse: random.chance(0.5) };
    const all = this.data.scan(options);
    const limit = random.chance(0.2) ? 5000 : 1 + random.below(30);
    const answer = db
      .range({ ...options, limit })
      .then(({ entries, cursor, revision }) => [entries, cursor !== null, revision]);
    return [answer, [all.slice(0, limit), all.length > limit, this.revision]];
  }
}

export function model(open) {
  test(`random requests match a sorted array (seed ${SEED})`, async (t) => {
    const { db, other } = await open(t);
    const expected = new Model(new Random('contract'), (await db.range()).revision);
    for (let i = 0; i < 2000; i++) {
      const [answer, right] = expected.step(db);
      assert.deepEqual(await answer, right, `request ${i}`);
    }
    assert.deepEqual(await allEntries(other, { limit: 37 }), expected.data.entries);
  });
}
