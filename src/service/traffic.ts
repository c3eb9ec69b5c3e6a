/** Bounds what all clients together can make the server hold: connections, unfinished requests, unread replies. */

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
/** Bytes that have been held this long give way to others. */
const PATIENCE_MS = 2000;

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
  /** Those that hold anything, the longest first. */
  readonly #holdings = new Set<Holding>();

  constructor(readonly limits: TrafficLimits) {}

  /** Counts a connection until it closes. Returns the refusal if it is one too many. */
  admitConnection(socket: { once(event: 'close', listener: () => void): unknown }): BtkvError | null {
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

  /** Raises a holding to `bytes`. False, with nothing changed, when there is no room for a large one. */
  grow(holding: Holding, bytes: number): boolean {
    if (bytes > SMALL_BYTES && !this.makeRoom(bytes - holding.bytes, holding)) return false;
    this.set(holding, bytes);
    return true;
  }

  refusal(): BtkvError {
    return new BtkvError('unavailable', 'large requests and replies fill --max-buffers; try again shortly');
  }
}
