import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { BtkvError } from '../../protocol/errors.js';
import { EtcdError } from '../log/etcd/client.js';
import { RETRY_MS, TICK_MS } from './timing.js';

/** The same trouble is logged once in this time. */
const QUIET_MS = 10_000;

export interface Loop {
  turn(): Promise<unknown>;
  /** The pause after a turn that went well. */
  readonly pauseMs: number;
}

/** Runs a node's background work until it stops. A fault of etcd or of a peer is logged, and tried again. */
export class Loops {
  readonly #logger: Logger;
  readonly #onFault: (error: Error) => void;
  readonly #stopping = new AbortController();
  readonly #loggedLately = new Set<string>();
  #ended: Promise<unknown> = Promise.resolve();

  /** `onFault` throws if trying again is of no use. */
  constructor(logger: Logger, onFault: (error: Error) => void) {
    this.#logger = logger;
    this.#onFault = onFault;
  }

  get isStopping(): boolean {
    return this.#stopping.signal.aborted;
  }

  /** Resolves after `stop`, or rejects with the first error that is no such fault. */
  run(loops: readonly Loop[]): Promise<unknown> {
    const running = loops.map((loop) => this.#repeat(loop));
    this.#ended = Promise.allSettled(running);
    return Promise.all(running);
  }

  /** Resolves once the turns under way have ended. */
  stop(): Promise<unknown> {
    this.#stopping.abort();
    return this.#ended;
  }

  async #repeat(loop: Loop): Promise<void> {
    const { signal } = this.#stopping;
    while (!this.isStopping) {
      const pauseMs = await loop.turn().then(
        () => loop.pauseMs,
        (error) => (this.isStopping ? 0 : this.#pauseAfter(error)),
      );
      if (pauseMs > 0) await sleep(pauseMs, undefined, { signal }).catch(() => {});
    }
  }

  #pauseAfter(error: unknown): number {
    if (!(error instanceof EtcdError || error instanceof BtkvError)) throw error;
    this.#onFault(error);
    this.#report(error.message);
    return error instanceof EtcdError && !error.isAnswer ? RETRY_MS : TICK_MS;
  }

  #report(reason: string): void {
    // Messages of one kind differ in their ports and times.
    const kind = reason.replace(/[\d.]+/g, '').slice(0, 40);
    if (this.#loggedLately.has(kind)) return;
    this.#loggedLately.add(kind);
    setTimeout(() => this.#loggedLately.delete(kind), QUIET_MS).unref();
    this.#logger.warn({ reason }, 'the group is in trouble');
  }
}
