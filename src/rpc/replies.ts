/**
 * A connection's output. Replies gather in one buffer and leave in one write.
 *
 * The reply to a write is encoded as soon as the write is decided, and then held until its batch is published.
 * So a write in flight costs a few bytes, and no callback of its own.
 */

import type { Socket } from 'node:net';
import { ByteWriter } from '../../protocol/byte-writer.js';
import type { BtkvError } from '../../protocol/errors.js';
import { Marker } from '../../protocol/msgpack-format.js';
import { MsgpackReader } from '../../protocol/msgpack-reader.js';
import { writePlain } from '../../protocol/msgpack-writer.js';
import { Slice } from '../../protocol/slice.js';
import type { Outcome } from '../store/batch.js';

/** The start of every reply: an array of four, and the type 1. */
const REPLY_START = ((Marker.FixArray + 4) << 8) | 1;
const REPLY_START_BYTES = 2;
/** A connection that has this much unsent is not read from. */
const BACKLOG_BYTES = 2 ** 18;
/** A larger buffer is not kept for the next replies. */
const KEPT_BYTES = 2 ** 16;

interface Held {
  readonly outcome: Outcome;
  readonly bytes: ByteWriter;
  readonly starts: number[];
}

export class Replies {
  out = new ByteWriter();
  readonly #socket: Socket;
  readonly #onReleased: () => void;
  readonly #held: Held[] = [];
  #heldBytes = 0;

  /** `onReleased` is called when held replies have moved to `out`. */
  constructor(socket: Socket, onReleased: () => void) {
    this.#socket = socket;
    this.#onReleased = onReleased;
  }

  /** Whether a write of this connection is in flight. */
  get isHolding(): boolean {
    return this.#held.length > 0;
  }

  /** How much may be added to `out` before the connection has to wait. */
  get room(): number {
    return BACKLOG_BYTES - this.#heldBytes - this.#socket.writableLength;
  }

  /** Writes a successful reply up to its result. */
  begin(id: Slice): void {
    this.#start(id);
    this.out.byte(Marker.Nil);
  }

  refuse(id: Slice, error: BtkvError): void {
    this.#start(id);
    writePlain(this.out, error.toJSON());
    this.out.byte(Marker.Nil);
  }

  /** Takes the last reply, which begins at `start`, out of `out` until `outcome` has settled. */
  hold(start: number, outcome: Outcome): void {
    let held = this.#held.length === 0 ? null : this.#held[this.#held.length - 1];
    if (held?.outcome !== outcome) {
      const added: Held = { outcome, bytes: new ByteWriter(), starts: [] };
      this.#held.push(added);
      outcome.onSettled((error) => this.#release(added, error));
      held = added;
    }
    const out = this.out;
    held.starts.push(held.bytes.length);
    held.bytes.range(out.view, start, out.length - start);
    this.#heldBytes += out.length - start;
    out.length = start;
  }

  flush(): void {
    const out = this.out;
    if (out.length === 0) return;
    if (this.#socket.writable) this.#socket.write(out.written());
    // A write that had to be queued still points into the buffer.
    if (this.#socket.writableLength > 0 || out.buffer.length > KEPT_BYTES) this.out = new ByteWriter();
    else out.length = 0;
  }

  #start(id: Slice): void {
    const out = this.out;
    const at = out.claim(REPLY_START_BYTES);
    out.view.setUint16(at, REPLY_START);
    if (id.length === 0) out.byte(Marker.Nil);
    else out.slice(id);
  }

  #release(held: Held, error: BtkvError | null): void {
    const { view, length } = held.bytes;
    this.#held.splice(this.#held.indexOf(held), 1);
    this.#heldBytes -= length;
    if (error === null) {
      this.out.range(view, 0, length);
    } else {
      const reader = new MsgpackReader().open(new Slice().set(view, 0, length));
      for (const start of held.starts) {
        reader.at = start + REPLY_START_BYTES;
        this.refuse(reader.whole(new Slice()), error);
      }
    }
    this.#onReleased();
  }
}
