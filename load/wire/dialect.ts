/** What the generator needs to know of a server's wire protocol. Nothing here makes an object for each request. */

/** The reads come before `Put`, and the writes from it on. */
export const enum Op {
  Get,
  Next,
  Prev,
  Range,
  Count,
  Put,
  Delete,
  Incr,
}

/** The parts of a request that change from one to the next. */
export const enum Field {
  /** Two bytes that the reply echoes. */
  Slot,
  Key,
  /** The key `span` entries further on. */
  EndKey,
  Value,
}

/** Literal bytes, ASCII text, or a field. */
export type Part = readonly number[] | string | Field;

export const NONE = -1;
/** What `Dialect.read` returns while a reply is not whole. */
export const PARTIAL = -1;

/** What a reply said, as far as checking needs it. */
export class Reply {
  /** The slot that its request was sent with, or `NONE` where replies come in order. */
  slot = NONE;
  /** A result that is a number, a boolean or a bare acknowledgement. */
  number = NONE;
  entries = 0;
  first = NONE;
  last = NONE;
  /** The largest difference between the numbers of neighbouring entries. */
  widestStep = 0;

  reset(slot: number): void {
    this.slot = slot;
    this.number = this.first = this.last = NONE;
    this.entries = this.widestStep = 0;
  }

  /** Takes the numbers that an entry's key and its value carry. Throws unless they agree and ascend. */
  add(key: number, value: number): void {
    if (key !== value) throw new Error(`entry ${key} came back with the value of entry ${value}`);
    if (key <= this.last) throw new Error(`entry ${key} came back after entry ${this.last}`);
    if (this.entries++ === 0) this.first = key;
    else if (key - this.last > this.widestStep) this.widestStep = key - this.last;
    this.last = key;
  }
}

export interface Dialect {
  /** How much the server sends before it is asked anything. */
  readonly greetingBytes: number;
  /** The layout of a request. `span` is the entries in a range or count. Throws for an operation it lacks. */
  request(op: Op, span: number): readonly Part[];
  /** Reads the reply at `at`, and returns its end or `PARTIAL`. Throws on an error reply. */
  read(view: DataView, at: number, end: number, reply: Reply): number;
}

export function refusal(server: string, view: DataView, at: number, end: number): Error {
  const bytes = Buffer.from(view.buffer, view.byteOffset + at, Math.min(end - at, 300));
  return new Error(`${server} answered ${bytes.toString('latin1').replace(/[^ -~]+/g, ' ')}`);
}
