import type { ByteWriter } from '../../protocol/byte-writer.js';
import { tooLarge } from '../../protocol/errors.js';
import { LIMITS } from '../../protocol/limits.js';
import { writeArrayHeader, writeString, writeUint } from '../../protocol/msgpack-writer.js';
import type { Decoder } from './decoder.js';
import { writeValue } from './encode.js';
import type { CallOptions } from './types.js';

/** The maps and arrays around a value in a transaction, which do not count as its nesting. */
const ENVELOPE_LEVELS = 3;

export interface Request<Result> {
  readonly method: string;
  readonly params: readonly unknown[];
  /** Runs as the reply arrives, before any later message, and even if the caller has given up. */
  readonly read: (result: Decoder) => Result;
}

/** What the helpers may ask of a call, beyond what users may. */
export interface Terms extends CallOptions {
  /** It fails with `history_gone` rather than go to another store. */
  readonly storeId?: string;
  /** A read whose place among the other calls does not matter, so it can always be repeated. */
  readonly isUnordered?: boolean;
}

export const enum Stage {
  /** No server has applied it. It has yet to be sent, or to be sent again. */
  Waiting,
  Sent,
  /** A server ran it, or may have. */
  Ran,
  /** It did not run, and never will. */
  Dropped,
}

export class Call {
  stage = Stage.Waiting;
  /** Whether the caller has its answer. After a timeout, that is so while the stage is still `Sent`. */
  isSettled = false;
  stopListening: (() => void) | null = null;

  /** The request lies in `slab` from `start` to `end`, ready to be sent any number of times. */
  constructor(
    readonly slab: ByteWriter,
    readonly start: number,
    readonly end: number,
    readonly read: (result: Decoder) => unknown,
    readonly terms: Terms | undefined,
    readonly deadline: number,
    readonly resolve: (result: never) => void,
    readonly reject: (error: unknown) => void,
  ) {}
}

/** Appends a request, or nothing if it throws. */
export function writeRequest(out: ByteWriter, id: number, method: string, params: readonly unknown[]): void {
  const start = out.length;
  try {
    writeArrayHeader(out, 4);
    writeUint(out, 0);
    writeUint(out, id);
    writeString(out, method);
    writeArrayHeader(out, params.length);
    for (const param of params) writeValue(out, param, -ENVELOPE_LEVELS);
    // The server would close the connection, under every other call too.
    if (out.length - start > LIMITS.requestBytes) throw tooLarge('a request', LIMITS.requestBytes);
  } catch (error) {
    out.length = start;
    throw error;
  }
}
