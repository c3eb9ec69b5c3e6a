/** One socket of the generator. It checks and times every reply, and any fault rejects `closed`. */

import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { viewOf } from '../../protocol/slice.js';
import { Histogram } from '../statistics.js';
import type { Dataset } from '../wire/dataset.js';
import { type Dialect, NONE, Op, PARTIAL, Reply } from '../wire/dialect.js';
import { Template } from '../wire/template.js';
import { Request, type Work } from './work.js';

/** A server's socket, and how to talk to it. */
export interface Endpoint {
  readonly port: number;
  readonly dialect: Dialect;
  readonly data: Dataset;
}

/** Reads never overlap, so all connections read into one buffer, which stays in the cache. */
const READ_BYTES = 2 ** 18;
/** The start of a reply that was cut off is put back in front of the next read. No reply is longer. */
const CARRY_BYTES = 2 ** 18;
const INPUT = Buffer.allocUnsafeSlow(CARRY_BYTES + READ_BYTES);
const INPUT_VIEW = viewOf(INPUT);
const NOTHING = Buffer.alloc(0);

/** What the connections of one run share. */
export class Run {
  readonly reads = new Histogram();
  readonly writes = new Histogram();
  readonly templates: Template[] = [];
  /** Until this time, each reply is followed by a new request. */
  refillUntil = 0;
  /** From now on, a connection closes when it has nothing in flight. */
  isEnding = false;

  constructor(
    readonly endpoint: Endpoint,
    readonly work: Work,
    readonly connections: number,
    /** The most requests that a connection can have in flight. */
    readonly depth: number,
  ) {
    for (const op of work.ops) {
      this.templates[op] = new Template(endpoint.dialect.request(op, work.span), endpoint.data, work.span);
    }
  }
}

export class Connection {
  completed = 0;
  inFlight = 0;
  readonly connected: Promise<unknown>;
  readonly closed: Promise<void>;
  readonly #socket: Socket;
  readonly #run: Run;
  readonly #id: number;
  /** Made as their slots are first used: collecting a large, young table would stall the start of a run. */
  readonly #requests: Request[] = [];
  /** When each slot's request was due, or 0 while the slot is free. */
  readonly #dueAt: Float64Array;
  readonly #reply = new Reply();
  #out = new ByteWriter();
  #carry = NOTHING;
  #greetingLeft: number;

  constructor(run: Run, id: number) {
    this.#run = run;
    this.#id = id;
    this.#dueAt = new Float64Array(run.depth);
    this.#greetingLeft = run.endpoint.dialect.greetingBytes;
    const onread = {
      buffer: INPUT.subarray(CARRY_BYTES),
      callback: (length: number) => this.#onRead(length),
    };
    this.#socket = connect({ host: '127.0.0.1', port: run.endpoint.port, noDelay: true, onread });
    this.connected = once(this.#socket, 'connect');
    this.closed = once(this.#socket, 'close').then(() => {
      if (this.inFlight > 0) throw new Error(`${this.inFlight} requests were never answered`);
    });
  }

  /** Queues the work's next request. Its latency counts from `dueAt`. */
  send(slot: number, dueAt: number): void {
    const { work, templates, connections } = this.#run;
    this.#requests[slot] ??= new Request();
    const request = this.#requests[slot];
    if (this.#dueAt[slot] !== 0) throw new Error(`the server fell ${this.#run.depth} requests behind`);
    if (!work.next(request, this.#id, connections)) return;
    this.#dueAt[slot] = dueAt;
    this.inFlight++;
    templates[request.op].write(this.#out, request.index, slot);
  }

  flush(): void {
    if (this.inFlight === 0 && this.#run.isEnding) this.close();
    if (this.#out.length === 0) return;
    this.#socket.write(this.#out.written());
    // A write that had to be queued still points into the buffer.
    if (this.#socket.writableLength > 0) this.#out = new ByteWriter(this.#out.buffer.length);
    else this.#out.length = 0;
  }

  close(): void {
    this.#socket.destroy();
  }

  #onRead(length: number): boolean {
    try {
      this.#receive(CARRY_BYTES + length);
    } catch (error) {
      this.#socket.destroy(error as Error);
    }
    return true;
  }

  #receive(end: number): void {
    const { endpoint, work, depth, reads, writes, refillUntil } = this.#run;
    const reply = this.#reply;
    const now = performance.now();
    let at = CARRY_BYTES - this.#carry.length;
    if (at < CARRY_BYTES) INPUT.set(this.#carry, at);
    const greeting = Math.min(this.#greetingLeft, end - at);
    this.#greetingLeft -= greeting;
    at += greeting;
    while (at < end) {
      const next = endpoint.dialect.read(INPUT_VIEW, at, end, reply);
      if (next === PARTIAL) break;
      at = next;
      const slot = reply.slot === NONE ? this.completed % depth : reply.slot;
      if (!this.#dueAt[slot]) throw new Error(`a reply to no request: ${JSON.stringify(reply)}`);
      const request = this.#requests[slot];
      if (!work.isRight(request, reply)) {
        throw new Error(`a wrong reply to ${JSON.stringify(request)}: ${JSON.stringify(reply)}`);
      }
      (request.op < Op.Put ? reads : writes).record(now - this.#dueAt[slot]);
      this.#dueAt[slot] = 0;
      this.completed++;
      this.inFlight--;
      if (now < refillUntil) this.send(slot, now);
    }
    this.#carry = at === end ? NOTHING : Buffer.from(INPUT.subarray(at, end));
    this.flush();
  }
}
