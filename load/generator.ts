/** A closed-loop load generator: each connection keeps a fixed number of requests in flight, and checks every reply. */

import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { ByteWriter } from '../protocol/byte-writer.js';
import { viewOf } from '../protocol/slice.js';
import { type Dialect, type Op, Reply } from './dialect.js';

/** Chooses the requests, and knows their answers. */
export interface Work {
  /** The operation of the request that `next` chose. */
  readonly op: Op;
  /** The entry for the next request, or -1 when the work is done. */
  next(): number;
  isRight(op: Op, index: number, reply: Reply): boolean;
}

export interface Load {
  readonly port: number;
  readonly dialect: Dialect;
  readonly work: Work;
  readonly connections: number;
  readonly depth: number;
  /** It stops after this long, even if the work is not done. */
  readonly seconds: number;
}

export interface Outcome {
  readonly operations: number;
  readonly seconds: number;
}

const READ_BYTES = 2 ** 18;
const OVERTIME_MS = 30_000;

class Client {
  completed = 0;
  readonly socket: Socket;
  readonly #load: Load;
  readonly #input = Buffer.allocUnsafeSlow(2 * READ_BYTES);
  readonly #view = viewOf(this.#input);
  #filled = 0;
  #out = new ByteWriter();
  readonly #reply = new Reply();
  readonly #ops: Uint8Array;
  readonly #indexes: Int32Array;
  #inFlight = 0;
  #deadline = 0;

  constructor(load: Load) {
    this.#load = load;
    this.#ops = new Uint8Array(load.depth);
    this.#indexes = new Int32Array(load.depth);
    const onread = {
      buffer: () => (this.#filled === 0 ? this.#input : this.#input.subarray(this.#filled)),
      callback: (length: number) => this.#guardedReceive(length),
    };
    this.socket = connect({ host: '127.0.0.1', port: load.port, noDelay: true, onread });
  }

  async run(deadline: number): Promise<void> {
    this.#deadline = deadline;
    for (let slot = 0; slot < this.#load.depth; slot++) this.#send(slot);
    this.#flush();
    await once(this.socket, 'close');
    if (this.#inFlight > 0) throw new Error(`${this.#inFlight} requests were never answered`);
  }

  #guardedReceive(length: number): boolean {
    try {
      this.#receive(length);
    } catch (error) {
      this.socket.destroy(error as Error);
    }
    return true;
  }

  #receive(length: number): void {
    const { dialect, work, depth } = this.#load;
    const reply = this.#reply;
    const end = this.#filled + length;
    const goesOn = performance.now() < this.#deadline;
    let at = 0;
    while (at < end) {
      const next = dialect.read(this.#view, at, end, reply);
      if (next < 0) break;
      at = next;
      const slot = reply.slot < 0 ? this.completed % depth : reply.slot;
      if (!work.isRight(this.#ops[slot], this.#indexes[slot], reply)) {
        throw new Error(`a wrong reply for entry ${this.#indexes[slot]}: ${JSON.stringify(reply)}`);
      }
      this.completed++;
      this.#inFlight--;
      if (goesOn) this.#send(slot);
    }
    this.#filled = end - at;
    if (at < end) this.#input.copyWithin(0, at, end);
    this.#flush();
  }

  #send(slot: number): void {
    const { dialect, work } = this.#load;
    const index = work.next();
    if (index < 0) return;
    this.#ops[slot] = work.op;
    this.#indexes[slot] = index;
    this.#inFlight++;
    dialect.write(this.#out, work.op, index, slot);
  }

  #flush(): void {
    if (this.#inFlight === 0) this.socket.destroy();
    if (this.#out.length === 0) return;
    this.socket.write(this.#out.written());
    if (this.socket.writableLength > 0) this.#out = new ByteWriter();
    else this.#out.length = 0;
  }
}

export async function generate(load: Load): Promise<Outcome> {
  const clients = Array.from({ length: load.connections }, () => new Client(load));
  const hangUp = (): void => {
    for (const { socket } of clients) socket.destroy();
  };
  const timer = setTimeout(hangUp, load.seconds * 1000 + OVERTIME_MS);
  try {
    await Promise.all(clients.map(({ socket }) => once(socket, 'connect')));
    const start = performance.now();
    await Promise.all(clients.map((client) => client.run(start + load.seconds * 1000)));
    const operations = clients.reduce((sum, { completed }) => sum + completed, 0);
    return { operations, seconds: (performance.now() - start) / 1000 };
  } finally {
    clearTimeout(timer);
    hangUp();
  }
}
