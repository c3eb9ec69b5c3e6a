import { randomInt } from 'node:crypto';
import type { EtcdClient } from '../log/etcd/client.js';
import { decodeRecord, encodeRecord, type Keys, type NodeRecord } from '../log/etcd/layout.js';
import { GRANT, KEEP_ALIVE, REVOKE, TXN } from '../log/etcd/messages.js';

/** A dead leader is replaced this long after its last renewal. Safety does not depend on it. */
const LEASE_SECONDS = 3;

/** This node's lease in etcd, and the record that tells the others what it holds. The leader's key shares the lease. */
export class Presence {
  /** 0 while it has none. */
  lease = 0;
  readonly #etcd: EtcdClient;
  readonly #keys: Keys;
  #announced = '';

  constructor(etcd: EtcdClient, keys: Keys) {
    this.#etcd = etcd;
    this.#keys = keys;
  }

  /** Keeps the lease alive, or takes a new one if it is gone. */
  async renew(): Promise<void> {
    if (this.lease !== 0 && (await this.#etcd.call(KEEP_ALIVE, { id: this.lease })).seconds > 0) return;
    const id = randomInt(1, 2 ** 48);
    this.lease = 0;
    await this.#etcd.call(GRANT, { id, seconds: LEASE_SECONDS });
    this.lease = id;
  }

  async announce(record: NodeRecord): Promise<void> {
    const { lease } = this;
    const state = JSON.stringify([lease, record]);
    if (lease === 0 || state === this.#announced) return;
    await this.#etcd.call(TXN, {
      ops: [{ put: { key: this.#keys.node(record.address), value: encodeRecord(record), lease } }],
    });
    this.#announced = state;
  }

  /** The nodes that are alive. */
  async nodes(): Promise<NodeRecord[]> {
    const [stored] = await this.#etcd.read(this.#keys.nodes);
    return stored.map((item) => decodeRecord(item));
  }

  /** Gives the lease up for good, and with it any leadership. If etcd does not hear this, the lease runs out. */
  async abandon(): Promise<void> {
    const id = this.lease;
    this.lease = 0;
    if (id !== 0) await this.#etcd.call(REVOKE, { id }).catch(() => {});
  }
}
