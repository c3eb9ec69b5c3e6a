/**
 * Carries calls and watches to whichever server will have them. It holds one connection at a time, and opens
 * the next, at the next address, only while someone is waiting.
 */

import { isUtf8 } from 'node:buffer';
import { BtkvError } from '../../protocol/errors.js';
import type { Address } from './address.js';
import { backoffMs } from './backoff.js';
import type { Request, Terms } from './call.js';
import { CallQueue } from './call-queue.js';
import { Connection, type ConnectionListener, type ConnectionOptions } from './connection.js';
import type { Decoder } from './decoder.js';
import { causedBy, checkDuration, closedError, hasCode } from './errors.js';
import type { ConnectOptions, ServerInfo, StoredKey } from './types.js';

const DEFAULT_TIMEOUT_MS = 10_000;
const DEFAULT_STALL_MS = 5000;
const FIRST_BACKOFF_MS = 10;
const MOST_BACKOFF_MS = 1000;

/** A watch that the present connection knows by an id. */
export interface Subscriber {
  /** `params` is past the id. */
  onNotification(method: string, params: Decoder, bytes: number): void;
  /** The id means nothing any more. */
  onLost(): void;
}

export class Channel {
  /** What to end when the channel closes. */
  readonly dependents = new Set<{ close(): void }>();
  readonly #addresses: readonly Address[];
  readonly #options: ConnectionOptions;
  readonly #queue: CallQueue;
  readonly #subscribers = new Map<number, Subscriber>();
  /** Why each address has failed, until one has worked. */
  readonly #firstFailures: Error[] = [];
  #server: ServerInfo | undefined;
  #connection: Connection | null = null;
  #addressIndex = 0;
  #openedAt = Number.POSITIVE_INFINITY;
  #hasServed = false;
  /** Connections in a row that came to nothing. */
  #failures = 0;
  #pause: NodeJS.Timeout | undefined;
  #isScheduled = false;
  #closed: Promise<void> | null = null;
  #onClosed: (() => void) | null = null;

  constructor(addresses: readonly Address[], options: ConnectOptions) {
    const { ca, keys, stallMs = DEFAULT_STALL_MS, timeoutMs = DEFAULT_TIMEOUT_MS } = options;
    this.#addresses = addresses;
    this.#options = { ca, keys, stallMs: checkDuration('stallMs', stallMs) };
    this.#queue = new CallQueue(timeoutMs, () => this.#schedule());
  }

  /** The server last connected to. There is one once any call has succeeded. */
  get server(): ServerInfo {
    return this.#server as ServerInfo;
  }

  /** Whatever `build` throws becomes a rejection. The calls of one turn leave together. */
  call<Result>(build: () => Request<Result>, terms: Terms | undefined): Promise<Result> {
    try {
      if (this.#closed !== null) throw closedError('client');
      const result = this.#queue.add(build(), terms);
      this.#schedule();
      return result;
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** A key as the server would give it. */
  toStoredKey(bytes: Buffer): StoredKey {
    return this.#options.keys !== 'bytes' && isUtf8(bytes) ? bytes.toString() : bytes;
  }

  subscribe(id: number, subscriber: Subscriber): void {
    this.#subscribers.set(id, subscriber);
  }

  unsubscribe(id: number): void {
    this.#subscribers.delete(id);
    this.#connection?.tell('unwatch', id);
    this.#schedule();
  }

  close(): Promise<void> {
    this.#closed ??= new Promise((resolve) => {
      this.#onClosed = resolve;
    });
    for (const dependent of this.dependents) dependent.close();
    this.#schedule();
    return this.#closed;
  }

  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    process.nextTick(this.#runScheduled);
  }

  readonly #runScheduled = (): void => {
    this.#isScheduled = false;
    this.#advance();
  };

  /** Does whatever is due: every change of state ends here. */
  #advance(): void {
    const queue = this.#queue;
    const connection = this.#connection;
    if (connection?.isOpen) queue.sendTo(connection, this.server.storeId);
    queue.trim();
    if (this.#onClosed !== null && !queue.isBusy) {
      this.#disconnect();
      queue.failAll(closedError('client'));
      this.#onClosed();
    } else if (queue.isSpent) {
      this.#moveOn(queue.obstacle as Error);
    } else if (connection?.isOpen) {
      connection.isNeeded = queue.isBusy || this.#subscribers.size > 0;
    } else if (!queue.isBusy) {
      this.#disconnect();
    } else if (connection === null && this.#pause === undefined) {
      this.#connectSoon();
    }
  }

  /** Each address gets one try at once. After that, the rounds are further and further apart. */
  #connectSoon(): void {
    const connect = (): void => {
      this.#pause = undefined;
      this.#connection = new Connection(this.#addresses[this.#addressIndex], this.#options, this.#listener);
    };
    const rounds = this.#failures / this.#addresses.length;
    if (rounds === 0 || !Number.isInteger(rounds)) connect();
    else this.#pause = setTimeout(connect, backoffMs(rounds - 1, FIRST_BACKOFF_MS, MOST_BACKOFF_MS));
  }

  #disconnect(): void {
    clearTimeout(this.#pause);
    this.#pause = undefined;
    this.#connection?.destroy();
    this.#connection = null;
  }

  #moveOn(cause: Error): void {
    // A node that serves reads and refuses writes must not reset the backoff, or it would be tried in a loop.
    const wasGood =
      (this.#hasServed && !(cause instanceof BtkvError)) ||
      performance.now() - this.#openedAt > MOST_BACKOFF_MS;
    const verdict = this.#connection?.isOpen ? null : this.#verdictOn(cause);
    this.#failures = wasGood ? 0 : this.#failures + 1;
    this.#hasServed = false;
    this.#openedAt = Number.POSITIVE_INFINITY;
    this.#addressIndex = (this.#addressIndex + 1) % this.#addresses.length;
    this.#disconnect();
    this.#queue.rewind(cause);
    if (verdict !== null) this.#queue.failAll(verdict);
    const subscribers = [...this.#subscribers.values()];
    this.#subscribers.clear();
    for (const subscriber of subscribers) subscriber.onLost();
    this.#advance();
  }

  /** After a failure to connect: the error for all calls, if the greeting was refused or no server ever answered. */
  #verdictOn(cause: Error): Error | null {
    if (cause instanceof BtkvError && !hasCode(cause, 'unavailable', 'outcome_unknown')) return cause;
    const failures = this.#firstFailures;
    if (this.#server !== undefined || failures.push(cause) !== this.#addresses.length) return null;
    if (failures.some((failure) => failure instanceof BtkvError)) return null;
    const reasons = failures.map(({ message }) => message).join('; ');
    return causedBy('unavailable', `cannot connect to btkv: ${reasons}`, cause.cause);
  }

  readonly #listener: ConnectionListener = {
    onOpen: (server) => {
      this.#server = server;
      this.#openedAt = performance.now();
      this.#queue.obstacle = undefined;
    },
    onReply: (id, error, result) => {
      this.#hasServed = true;
      this.#queue.answer(id, error, result);
    },
    onNotification: (method, params, bytes) =>
      this.#subscribers.get(params.value() as number)?.onNotification(method, params, bytes),
    onProgress: () => this.#advance(),
    onLost: (cause) => this.#moveOn(cause),
  };
}
