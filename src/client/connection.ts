/** One socket to one server: the greeting, the framing of what arrives, and noticing when nothing does. */

import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { BtkvError, type WireError } from '../../protocol/errors.js';
import { Framer } from '../../protocol/framer.js';
import { Slice } from '../../protocol/slice.js';
import type { Address } from './address.js';
import { writeRequest } from './call.js';
import { Decoder } from './decoder.js';
import type { ConnectOptions, ServerInfo } from './types.js';

const REPLY = 1;
const NOTIFICATION = 2;
/** The id of the connection's own requests: the greeting, and those whose answer does not matter. */
const OWN_ID = 0;
/** Replies are bounded by the server. This only keeps stray bytes from being buffered without end. */
const FRAME_BYTES = 2 ** 30;
/** Silence is counted in ticks and not by the clock, so that a pause of this process is not blamed on the server. */
const PING_TICK = 2;
const STALL_TICK = 4;
const LONGEST_TICK_MS = 2 ** 30;

export type ConnectionOptions = Pick<ConnectOptions, 'ca' | 'keys'> & { readonly stallMs: number };

/** Nothing is called after `onLost`, or after `destroy`. */
export interface ConnectionListener {
  onOpen(server: ServerInfo): void;
  onReply(id: number, error: BtkvError | null, result: Decoder): void;
  onNotification(method: string, params: Decoder, bytes: number): void;
  /** What arrived has been handed over, or there is room to write again. */
  onProgress(): void;
  /** The cause is a `BtkvError` if a btkv server gave it. */
  onLost(cause: Error): void;
}

export function readError(reply: Decoder): BtkvError | null {
  const error = reply.value() as WireError | null;
  return error === null ? null : new BtkvError(error.code, error.message, error.check);
}

export class Connection {
  readonly #label: string;
  readonly #stallMs: number;
  readonly #listener: ConnectionListener;
  readonly #socket: Socket;
  readonly #framer = new Framer({ requestBytes: FRAME_BYTES, valueBytes: FRAME_BYTES });
  readonly #frame = new Slice();
  readonly #decoder = new Decoder();
  #isOpen = false;
  #isOver = false;
  #isNeeded = false;
  #ticker: NodeJS.Timeout | undefined;
  #silentTicks = 0;

  constructor(address: Address, { ca, keys, stallMs }: ConnectionOptions, listener: ConnectionListener) {
    const { host, port, token, label } = address;
    this.#label = label;
    this.#stallMs = stallMs;
    this.#listener = listener;
    const socket = address.isTls
      ? connectTls({ host, port, ca, servername: isIP(host) ? undefined : host })
      : connectTcp({ host, port });
    this.#socket = socket.setNoDelay();
    socket.once(address.isTls ? 'secureConnect' : 'connect', () => this.tell('hello', { token, keys }));
    socket.on('data', (chunk) => this.#receive(chunk));
    socket.on('drain', () => {
      this.#silentTicks = 0;
      if (!this.#isOver) listener.onProgress();
    });
    socket.on('error', (cause: NodeJS.ErrnoException) =>
      this.#lose(
        new Error(`${label}: ${cause.syscall ? cause.code : cause.message || cause.code}`, { cause }),
      ),
    );
    socket.on('end', () => {
      const hint = this.#isOpen || address.isTls ? '' : ' at once; if it uses TLS, write btkvs://';
      this.#lose(new Error(`${label} closed the connection${hint}`));
    });
    this.isNeeded = true;
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  get hasRoom(): boolean {
    return !this.#socket.writableNeedDrain;
  }

  /** Only a connection that someone waits on keeps the process alive, and is checked for silence. */
  set isNeeded(isNeeded: boolean) {
    if (isNeeded === this.#isNeeded) return;
    this.#isNeeded = isNeeded;
    if (isNeeded) {
      this.#socket.ref();
      const tickMs = Math.min(this.#stallMs / STALL_TICK, LONGEST_TICK_MS);
      this.#ticker ??= setInterval(() => this.#tick(), tickMs).unref();
    } else {
      this.#socket.unref();
    }
  }

  /** The bytes must not change afterwards. */
  write(bytes: Uint8Array): void {
    this.#socket.write(bytes);
  }

  /** Sends a request that means something on this connection alone, and ignores its reply. */
  tell(method: string, ...params: unknown[]): void {
    const out = new ByteWriter(64);
    writeRequest(out, OWN_ID, method, params);
    this.write(out.written());
  }

  destroy(): void {
    this.#isOver = true;
    clearInterval(this.#ticker);
    this.#socket.destroy();
  }

  #lose(cause: Error): void {
    if (this.#isOver) return;
    this.destroy();
    this.#listener.onLost(cause);
  }

  #tick(): void {
    if (!this.#isNeeded) {
      clearInterval(this.#ticker);
      this.#ticker = undefined;
    } else if (++this.#silentTicks > STALL_TICK) {
      this.#lose(new Error(`${this.#label} was silent for ${this.#stallMs} ms`));
    } else if (this.#silentTicks === PING_TICK && this.#isOpen) {
      this.tell('ping');
    }
  }

  #receive(chunk: Buffer): void {
    const framer = this.#framer;
    this.#silentTicks = 0;
    framer.push(chunk);
    try {
      while (!this.#isOver && framer.next(this.#frame)) this.#dispatch(this.#decoder.open(this.#frame));
      if (framer.fault !== null) throw framer.fault.error;
    } catch (cause) {
      this.#lose(
        new Error(`${this.#label} does not speak btkv's socket protocol; is it the HTTP port?`, { cause }),
      );
    }
    framer.release();
    if (!this.#isOver) this.#listener.onProgress();
  }

  #dispatch(message: Decoder): void {
    message.array();
    const type = message.value();
    if (type === NOTIFICATION) {
      const method = message.value() as string;
      message.array();
      this.#listener.onNotification(method, message, this.#frame.length);
      return;
    }
    if (type !== REPLY) throw new Error('a message is neither a reply nor a notification');
    const id = message.value() as number | null;
    const error = readError(message);
    if (id !== OWN_ID && id !== null) this.#listener.onReply(id, error, message);
    else if (error !== null && (id === null || !this.#isOpen)) this.#lose(error);
    else if (!this.#isOpen) this.#open(message.value() as ServerInfo);
  }

  #open(server: ServerInfo): void {
    if (server.storeId === undefined) {
      this.#lose(new BtkvError('unavailable', `${this.#label} is not ready`));
    } else {
      this.#isOpen = true;
      this.#listener.onOpen(server);
    }
  }
}
