import type { ByteWriter } from '../protocol/byte-writer.js';

export const enum Op {
  Get,
  Put,
  Next,
}

/** What a reply said, as far as checking needs it. */
export class Reply {
  /** The slot that its request was sent with, or -1 where replies come in order. */
  slot = -1;
  /** The number of the entry that it returned, or -1 for none. */
  index = -1;
}

/** One server's wire protocol. It makes no object for each request, so that the generator stays cheap. */
export interface Dialect {
  write(out: ByteWriter, op: Op, index: number, slot: number): void;
  /** Reads the reply at `at`, and returns its end, or -1 if it is not whole yet. An error reply throws. */
  read(view: DataView, at: number, end: number, reply: Reply): number;
}
