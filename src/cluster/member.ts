/**
 * This node's part in its group. Three loops run until it stops: one follows the log or leads, one keeps the
 * lease alive, and one tells the others what the folder holds and, on the leader, trims the log.
 *
 * No promise rests on a clock. A write counts only if etcd takes it under the current epoch, and a read is
 * answered only after etcd has said where the log ends. Timers only decide how soon a fault is noticed.
 */

import { setTimeout as sleep } from 'node:timers/promises';
import { BtkvError } from '../../protocol/errors.js';
import { type EtcdClient, EtcdError } from '../log/etcd/client.js';
import type { Keys } from '../log/etcd/layout.js';
import type { View } from '../log/etcd/shared-log.js';
import { DataError } from '../log/format.js';
import type { Group, GroupStats, Peer } from '../service/group.js';
import { PeerLink } from './peer-link.js';
import { Presence } from './presence.js';
import { Replica, type ReplicaParts } from './replica.js';
import { TrimPolicy } from './trim-policy.js';

export interface MemberParts extends ReplicaParts {
  readonly address: string;
  readonly etcd: EtcdClient;
  readonly keys: Keys;
  /** Bytes of the log to keep in etcd. */
  readonly etcdHistory: number;
}

const TICK_MS = 500;
const RETRY_MS = 100;
/** After this long without word from etcd, requests are refused at once. A read waits no longer than this. */
const PATIENCE_MS = 3000;
const CUT_OFF = new BtkvError('unavailable', 'this node cannot reach etcd');

export class Member implements Group {
  readonly #parts: MemberParts;
  readonly #replica: Replica;
  readonly #presence: Presence;
  readonly #trimPolicy: TrimPolicy;
  /** The latest view, and when it was asked for. */
  #view: View | null = null;
  #viewedAt = Number.NEGATIVE_INFINITY;
  /** When it last had all that a view showed. */
  #caughtUpAt = Number.NEGATIVE_INFINITY;
  /** The look at etcd that is under way, and the one that those who came since then share. */
  #looking: Promise<unknown> = Promise.resolve();
  #nextLook: Promise<View | null> | null = null;
  /** Whether the store is in its leading mode. */
  #isLeading = false;
  /** To the leader, for each way of sending keys. */
  #links: (PeerLink | undefined)[] = [];
  #loops: Promise<unknown> = Promise.resolve();
  #isStopping = false;
  #nudge: () => void = () => {};
  #lastTrouble = '';

  constructor(parts: MemberParts) {
    this.#parts = parts;
    this.#replica = new Replica(parts);
    this.#presence = new Presence(parts.etcd, parts.keys);
    this.#trimPolicy = new TrimPolicy(parts.etcdHistory);
    parts.log.onDeposed = () => this.#nudge();
  }

  get isLeader(): boolean {
    return this.#parts.log.writer !== null;
  }

  /** Call it once the store has recovered. It settles when the node stops, or rejects with what it cannot survive. */
  run(): Promise<unknown> {
    const loops = [
      this.#repeat(() => this.#step()),
      this.#repeat(() => this.#renew()),
      this.#repeat(() => this.#upkeep()),
    ];
    this.#loops = Promise.allSettled(loops);
    return Promise.all(loops);
  }

  /** Resolves once the node has caught up and knows a leader. */
  async ready(): Promise<void> {
    while (!this.#isStopping && this.#unreadiness() !== null) await sleep(10);
  }

  /** Hands the leadership on at once, after the writes in flight. Its links stay until `clientsGone`. */
  async stop(clientsGone: Promise<unknown>): Promise<void> {
    const { store, log, etcd } = this.#parts;
    this.#isStopping = true;
    this.#nudge();
    this.#replica.interrupt();
    await store.pipeline.drained();
    log.writer = null;
    await Promise.all([this.#presence.abandon(), this.#loops, clientsGone]);
    for (const link of this.#links) link?.close('this node is stopping');
    etcd.close();
  }

  check(stale: boolean): void {
    if (!this.#replica.isMember) throw new BtkvError('unavailable', 'this node is joining its group');
    if (!stale && this.#isCutOff) throw CUT_OFF;
  }

  checkReady(): void {
    const refusal = this.#unreadiness();
    if (refusal !== null) throw refusal;
  }

  async confirm(): Promise<void> {
    const deadline = performance.now() + PATIENCE_MS;
    let view: View | null = null;
    while (view === null) {
      this.check(false);
      if (performance.now() > deadline || this.#isStopping) throw CUT_OFF;
      view = await this.#look().catch(() => sleep(RETRY_MS, null));
    }
    if (view.head.revision > this.#replica.revision && !this.isLeader) this.#nudge();
    await this.#parts.store.reach(view.head.revision, PATIENCE_MS);
  }

  leader(keysAsBin: boolean): Peer {
    const address = this.#view?.leader?.address;
    if (address === undefined || address === this.#parts.address)
      throw new BtkvError('unavailable', 'the group is choosing a leader');
    const index = Number(keysAsBin);
    if (this.#links[index]?.isClosed !== false)
      this.#links[index] = new PeerLink(address, this.#parts.peers, keysAsBin);
    return this.#links[index];
  }

  stats(): GroupStats {
    const { name, store } = this.#parts;
    return {
      group: name,
      role: this.isLeader ? 'leader' : this.#replica.isMember ? 'follower' : 'joining',
      leader: this.#isCutOff ? null : (this.#view?.leader?.address ?? null),
      lag: Math.max((this.#view?.head.revision ?? 0) - store.pipeline.published, 0),
    };
  }

  get #isCutOff(): boolean {
    return performance.now() - this.#viewedAt > PATIENCE_MS;
  }

  #unreadiness(): BtkvError | null {
    const leader = this.#view?.leader?.address;
    if (!this.#replica.isMember || this.#caughtUpAt < performance.now() - 2 * PATIENCE_MS) {
      return this.#isCutOff
        ? CUT_OFF
        : new BtkvError('unavailable', 'this node is catching up with its group');
    }
    if (this.#isCutOff) return CUT_OFF;
    const hasLeader = this.isLeader || (leader !== undefined && leader !== this.#parts.address);
    return hasLeader ? null : new BtkvError('unavailable', 'the group is choosing a leader');
  }

  /** A view that is asked for after this call. However many callers there are, one request is under way. */
  #look(): Promise<View | null> {
    this.#nextLook ??= this.#looking.then(async () => {
      const askedAt = performance.now();
      this.#looking = (this.#nextLook as Promise<unknown>).catch(() => {});
      this.#nextLook = null;
      const view = await this.#parts.log.shared.view();
      this.#note(view, askedAt);
      return view;
    });
    return this.#nextLook;
  }

  #note(view: View | null, askedAt: number): void {
    const { log, logger } = this.#parts;
    const before = this.#view;
    if (before !== null && view?.group.id !== before.group.id) {
      this.#nudge();
      throw new DataError('the group in etcd was removed or founded anew');
    }
    if (view?.leader?.epoch !== before?.leader?.epoch) {
      logger.info({ leader: view?.leader?.address ?? null }, 'the leader has changed');
      for (const link of this.#links.splice(0)) link?.close('it is no longer the leader');
      this.#nudge();
    }
    if (view?.leader?.epoch !== log.writer?.epoch) log.writer = null;
    this.#view = view;
    this.#viewedAt = askedAt;
  }

  /** Runs `turn` until the node stops. A fault of etcd or a peer is logged, and tried again. */
  async #repeat(turn: () => Promise<unknown>): Promise<void> {
    while (!this.#isStopping) {
      try {
        await turn();
      } catch (error) {
        if (this.#isStopping) return;
        if (error instanceof EtcdError && error.isRefusal && this.#view === null)
          throw new DataError(`${error.message}; check the user in --etcd`);
        if (!(error instanceof EtcdError || error instanceof BtkvError)) throw error;
        this.#report(error);
        await sleep(error instanceof EtcdError ? RETRY_MS : TICK_MS);
      }
    }
  }

  /** The same trouble is logged once in ten seconds. */
  #report({ message }: Error): void {
    const trouble = `${Math.floor(performance.now() / 10_000)} ${message.slice(0, 20)}`;
    if (trouble !== this.#lastTrouble)
      this.#parts.logger.warn({ reason: message }, 'the group is in trouble');
    this.#lastTrouble = trouble;
    if (this.#isCutOff) this.#parts.store.watches.endAll(CUT_OFF);
  }

  async #step(): Promise<void> {
    const { log, etcd, keys } = this.#parts;
    const nudged = new Promise<void>((resolve) => {
      this.#nudge = resolve;
    });
    if (this.#isLeading && !this.isLeader) await this.#stepDown();
    const view = await this.#look();
    if (view === null) return log.shared.found(this.#replica.founding());
    if (!this.#isLeading && !(await this.#follow(view))) return;
    this.#caughtUpAt = performance.now();
    // The leader makes the changes itself, and needs no hint of them.
    await etcd.watch(keys.hints, () => this.isLeader || this.#nudge());
    const timer = setTimeout(this.#nudge, TICK_MS);
    await nudged;
    clearTimeout(timer);
  }

  /** Catches up with `view`, and then stands for leader or takes office. False if it should look again at once. */
  async #follow(view: View): Promise<boolean> {
    const { address, log, store, logger } = this.#parts;
    const replica = this.#replica;
    const { head, trimmed, leader } = view;
    await replica.verify(view);
    if (!replica.isMember || replica.revision < trimmed.revision) {
      await replica.fill(
        view,
        (await this.#presence.nodes()).filter((node) => node.address !== address),
      );
      return false;
    }
    while (replica.revision < head.revision) if (this.#isStopping || !(await replica.follow())) return false;
    const { lease } = this.#presence;
    if (lease === 0 || replica.revision !== head.revision || this.#isStopping) return true;
    if (leader === null) {
      await log.shared.campaign(address, lease, head);
      return false;
    }
    if (leader.lease !== lease) return true;
    await store.startLeading();
    this.#isLeading = true;
    // If the epoch has ended meanwhile, the first append or view says so.
    log.writer = { epoch: leader.epoch, head };
    logger.info({ revision: head.revision }, 'leading');
    return true;
  }

  async #stepDown(): Promise<void> {
    const { store, logger } = this.#parts;
    const abandoned = this.#presence.abandon();
    store.stopLeading();
    await store.pipeline.drained();
    this.#isLeading = false;
    logger.info('no longer leading');
    await abandoned;
  }

  async #renew(): Promise<void> {
    const before = this.#presence.lease;
    await this.#presence.renew();
    if (this.#presence.lease !== before) this.#nudge();
    if (!this.#isStopping) await sleep(TICK_MS);
  }

  async #upkeep(): Promise<void> {
    const { address, log } = this.#parts;
    // While a long catch-up keeps the first loop busy, this keeps the view fresh.
    const view = performance.now() - this.#viewedAt > 2 * TICK_MS ? await this.#look() : this.#view;
    if (view !== null) {
      const isUsable = this.#replica.isMember && this.#replica.revision >= view.trimmed.revision;
      const holds = isUsable ? await log.local.sync() : null;
      await this.#presence.announce({
        address,
        holds,
        needs: isUsable ? this.#replica.revision : view.trimmed.revision,
      });
      const isDue = this.#trimPolicy.isDue(view.head, view.trimmed);
      const position =
        isDue && this.isLeader ? this.#trimPolicy.choose(view.head, await this.#presence.nodes()) : undefined;
      if (position !== undefined && log.writer !== null) await log.shared.trim(log.writer.epoch, position);
    }
    if (!this.#isStopping) await sleep(view === null ? RETRY_MS : TICK_MS);
  }
}
