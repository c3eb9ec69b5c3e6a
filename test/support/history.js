import { setTimeout as sleep } from 'node:timers/promises';

const KEYS = ['a/1', 'a/2', 'b/1', 'b/2'];
const PREFIXES = ['a/', 'b/'];
/** The request was certainly not applied. */
const REFUSED = /^(unavailable|ECONNREFUSED)$/;
const CUT_OFF = /^(closed|outcome_unknown|timeout|ECONNRESET|EPIPE)$/;

const listOf = ({ entries }) => entries.map(({ key, value }) => `${key}=${value}`).join();

/** Makes random requests on a few keys, and records them as linearizability.js takes them. */
export class History {
  operations = [];
  #values = 0;

  constructor(random, root = '') {
    this.random = random;
    this.root = root;
  }

  get answered() {
    return this.operations.filter(({ result }) => result !== undefined).length;
  }

  /** Says that no write that has gone unanswered so far can still take effect, as after a restart. */
  settle() {
    for (const operation of this.operations) operation.notAfter ??= performance.now();
  }

  /** Makes requests through `connect()`, anew after each failure, for as long as `isRunning()`. */
  async client(connect, isRunning, pauseMs = 0) {
    for (let db = await connect(); isRunning(); ) {
      try {
        await this.#step(db);
        if (pauseMs > 0) await sleep(pauseMs);
      } catch (error) {
        if (!REFUSED.test(error.code) && !CUT_OFF.test(error.code)) throw error;
        await sleep(50);
        db = await connect();
      }
    }
  }

  /** `send` gives the answer, and `toResults` puts it in the checker's terms. */
  async #record(transaction, send, toResults) {
    const operation = { ...transaction, start: performance.now() };
    const isWrite = transaction.ops.some(({ op }) => !['get', 'range', 'count', 'next'].includes(op));
    try {
      const answer = await send();
      this.operations.push({ ...operation, end: performance.now(), result: toResults(answer) });
      return answer;
    } catch (error) {
      if (error.code === 'conflict')
        return this.operations.push({ ...operation, end: performance.now(), result: 'conflict' });
      if (isWrite && !REFUSED.test(error.code)) this.operations.push(operation);
      throw error;
    }
  }

  #step(db) {
    const { random, root } = this;
    const [key, other] = [root + random.pick(KEYS), root + random.pick(KEYS)];
    const prefix = root + random.pick(PREFIXES);
    const counter = `${root}n`;
    const value = `v${++this.#values}`;
    const put = { op: 'put', key, value };
    const one = (op, send, toResult = (answer) => answer) =>
      this.#record({ ops: [op] }, send, (answer) => [toResult(answer)]);
    const valueIn = (entry) => entry?.value ?? null;
    const get = () => one({ op: 'get', key }, () => db.get(key), valueIn);
    const range = (within, limit) =>
      one(
        { op: 'range', prefix: within },
        () => db.range({ prefix: within, limit, fingerprint: true }),
        listOf,
      );
    return random.pick([
      get,
      () =>
        one(
          put,
          () => db.put(key, value),
          () => null,
        ),
      () => one({ op: 'delete', key }, () => db.delete(key)),
      () => one({ op: 'incr', key: counter }, () => db.incr(counter)),
      () => one({ op: 'deleteRange', prefix }, () => db.deleteRange({ prefix })),
      () =>
        one(
          { op: 'count', prefix },
          () => db.count({ prefix }),
          ({ count }) => count,
        ),
      () =>
        one(
          { op: 'next', key },
          () => db.next(key, { prefix: root }),
          (entry) => entry?.key.toString() ?? null,
        ),
      () => range(root, random.pick([100, 1000])),
      () =>
        this.#record(
          { ops: KEYS.map((name) => ({ op: 'get', key: root + name })) },
          () => db.getMany(KEYS.map((name) => root + name)),
          (entries) => entries.map(valueIn),
        ),
      async () => {
        const seen = await get();
        const send = () => db.put(key, value, { ifVersion: seen?.version ?? 0 });
        await this.#record({ checks: [{ key, value: valueIn(seen) }], ops: [put] }, send, () => [null]);
      },
      async () => {
        const page = await range(prefix, 100);
        const ops = [{ op: 'get', key: other }, put, { op: 'incr', key: counter }];
        const send = () => db.txn({ checks: [{ range: { prefix }, fingerprint: page.fingerprint }], ops });
        await this.#record({ checks: [{ prefix, list: listOf(page) }], ops }, send, ({ results }) => [
          valueIn(results[0]),
          null,
          results[2],
        ]);
      },
    ])();
  }
}
