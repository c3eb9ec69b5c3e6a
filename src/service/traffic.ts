/** Bounds what all clients together can make the server hold: connections, unfinished requests, unread replies. */

import type { Socket } from 'node:net';
import { BtkvError } from '../../protocol/errors.js';

export interface TrafficLimits {
  readonly maxConnections: number;
  /** Bytes of unfinished requests and unread replies. */
  readonly maxBuffers: number;
  /** How long a request may take to arrive. */
  readonly requestTimeoutMs: number;
}

/** A request or reply up to this size is never refused for lack of buffers, so small ones go on regardless. */
export const SMALL_BYTES = 2 ** 16;
/** A connection that has this much unsent gets no more until it reads. */
export const BACKLOG_BYTES = 2 ** 18;
/** Bytes that have been held this long give way to others. */
const PATIENCE_MS = 2000;
const MAX_EXPLAINING = 32;

export const NO_ROOM = new BtkvError(
  'unavailable',
  'large requests and replies fill --max-buffers; try again shortly',
);

/** Some bytes that are held for one client. */
export class Holding {
  bytes = 0;
  since = 0;

  /** `evict` must close the client's connection. */
  constructor(readonly evict: () => void) {}
}

export class Traffic {
  connections = 0;
  heldBytes = 0;
  #explaining = 0;
  /** Those that hold anything, the longest first. */
  readonly #holdings = new Set<Holding>();

  constructor(readonly limits: TrafficLimits) {}

  /** Counts a connection until it closes. Returns the refusal if it is one too many. */
  admitConnection(socket: Socket): BtkvError | null {
    const { maxConnections } = this.limits;
    if (this.connections >= maxConnections) {
      return new BtkvError(
        'unavailable',
        `the server has the ${maxConnections} connections that --max-connections allows`,
      );
    }
    this.connections++;
    socket.once('close', () => this.connections--);
    return null;
  }

  /** Whether a refused connection may stay open to be told why. Few may, since each holds a file descriptor. */
  mayExplain(socket: Socket): boolean {
    if (this.#explaining >= MAX_EXPLAINING) return false;
    this.#explaining++;
    socket.once('close', () => this.#explaining--);
    return true;
  }

  /** Records how much is held now. */
  set(holding: Holding, bytes: number): void {
    if (holding.bytes === bytes) return;
    if (holding.bytes === 0) {
      holding.since = performance.now();
      this.#holdings.add(holding);
    } else if (bytes === 0) {
      this.#holdings.delete(holding);
    }
    this.heldBytes += bytes - holding.bytes;
    holding.bytes = bytes;
  }

  /** Whether `bytes` more fit, if need be after closing the connections that have held theirs the longest. */
  makeRoom(bytes: number, spared?: Holding): boolean {
    const fits = (): boolean => this.heldBytes + bytes <= this.limits.maxBuffers;
    if (fits()) return true;
    for (const holding of this.#holdings) {
      if (fits() || performance.now() - holding.since < PATIENCE_MS) break;
      if (holding === spared) continue;
      this.set(holding, 0);
      holding.evict();
    }
    // One alone may pass the limit, or a large enough reply could never be sent.
    return fits() || this.heldBytes === (spared?.bytes ?? 0);
  }

  /** Like `makeRoom`, but there is always room for something small. */
  hasRoom(bytes: number, spared?: Holding): boolean {
    return bytes <= SMALL_BYTES || this.makeRoom(bytes, spared);
  }

  checkRoom(bytes: number, spared?: Holding): void {
    if (!this.hasRoom(bytes, spared)) throw NO_ROOM;
  }

  /** Raises a holding to `bytes`. False, with nothing changed, when there is no room for a large one. */
  grow(holding: Holding, bytes: number): boolean {
    if (bytes > SMALL_BYTES && !this.makeRoom(bytes - holding.bytes, holding)) return false;
    this.set(holding, bytes);
    return true;
  }
}
