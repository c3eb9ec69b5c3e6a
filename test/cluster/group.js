import assert from 'node:assert/strict';
import { after, before } from 'node:test';
import { setTimeout as sleep } from 'node:timers/promises';
import { Etcd, until } from '../support/etcd.js';
import { allEntries } from '../support/pages.js';
import { Node } from './node.js';

/** For a test that waits on what may never come. */
export const BOUNDED = { timeout: 120_000 };
const ERROR_LEVEL = 50;
const PATIENCE_MS = 40_000;
const CHURN_PAUSE_MS = 250;
let groups = 0;

/** One etcd for the tests of a file. The result gives it. */
export function sharedEtcd(options) {
  let etcd;
  before(async () => {
    etcd = await Etcd.start(options);
  });
  after(() => etcd.stop());
  return () => etcd;
}

export async function ownEtcd(t, options) {
  const etcd = await Etcd.start(options);
  t.after(() => etcd.stop());
  return etcd;
}

/** Sends a request again while it is `unavailable`, as any client of a group must. */
export async function served(send) {
  for (const deadline = performance.now() + PATIENCE_MS; ; await sleep(25)) {
    try {
      return await send();
    } catch (error) {
      if (error.code !== 'unavailable' || performance.now() > deadline) throw error;
    }
  }
}

/** Writes `mib` MiB over the same sixteen keys. */
export async function churn(node, mib) {
  for (let i = 0; i < 16 * mib; i++)
    await until('a put is taken', () => node.rpc.put(`churn/${i % 16}`, Buffer.alloc(2 ** 16, i)));
}

/** The nodes of one test. When it ends they are killed, and an error in any of their logs fails it. */
export class Group {
  name = `group-${++groups}`;
  nodes = [];

  constructor(t, etcd, options = {}) {
    this.etcd = etcd;
    this.options = options;
    t.after(async () => {
      await Promise.all(this.nodes.map((node) => node.close()));
      const logs = this.nodes.flatMap(({ lives }) => lives.flatMap((life) => life.logs));
      assert.deepEqual(
        logs.filter(({ level }) => level >= ERROR_LEVEL),
        [],
      );
    });
  }

  /** The nodes start together, so they race to found the group. */
  static async start(t, etcd, { size = 3, ...options } = {}) {
    const group = new Group(t, etcd, options);
    for (let i = 0; i < size; i++) await group.add();
    await Promise.all(group.nodes.map((node) => node.start()));
    return group;
  }

  /** A further node, not yet started. */
  async add(options = {}) {
    this.nodes.push(await Node.create(this.etcd, this.name, { ...this.options, ...options }));
    return this.nodes.at(-1);
  }

  key(name) {
    return `btkv/${this.name}/${name}`;
  }

  async revisionOf(name) {
    return (await this.etcd.record(this.key(`state/${name}`))).revision;
  }

  /** Writes through `node` until the log is trimmed past `revision`. Returns how many MiB that took. */
  async trimPast(revision, node) {
    let mib = 0;
    await until('the log is trimmed', async () => {
      await churn(node, 1);
      await sleep(CHURN_PAUSE_MS);
      mib++;
      return (await this.revisionOf('trimmed')) > revision;
    });
    return mib;
  }

  /** Waits until one of `nodes` leads, and returns them with that one first. */
  byRole(nodes = this.nodes) {
    return until('one node leads', async () => {
      const roles = await Promise.all(nodes.map((node) => node.role()));
      const leaders = nodes.filter((_, i) => roles[i] === 'leader');
      return leaders.length === 1 && [...leaders, ...nodes.filter((node) => node !== leaders[0])];
    });
  }

  /** The entries, which must be the same on all `nodes`. */
  async content(nodes = this.nodes) {
    const [first, ...others] = await Promise.all(nodes.map((node) => served(() => allEntries(node.rpc))));
    for (const other of others) assert.deepEqual(other, first);
    return first;
  }
}
