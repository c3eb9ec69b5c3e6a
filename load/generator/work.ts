/** A work chooses requests, and knows the answer to each before it is sent. */

import { NONE, Op, type Reply } from '../wire/dialect.js';

/** A request in flight. The generator reuses these objects. */
export class Request {
  op = Op.Get;
  index = NONE;
  /** How many entries a right reply returns, counts or deletes. */
  expected = 0;

  set(op: Op, index: number, expected: number): true {
    this.op = op;
    this.index = index;
    this.expected = expected;
    return true;
  }
}

export interface Work {
  /** Every operation that `next` may choose. */
  readonly ops: readonly Op[];
  /** The entries in a range or a count. */
  readonly span: number;
  /** Chooses the next request of one of several connections. False when the work is done. */
  next(request: Request, connection: number, connections: number): boolean;
  isRight(request: Request, reply: Reply): boolean;
}

/** Whether the reply holds just what was expected. Neighbours in a range are at most `step` apart. */
export function answers({ op, index, expected }: Request, reply: Reply, step = 1): boolean {
  const { number, entries, first } = reply;
  // Tarantool answers a write with the tuple, and the others with a number.
  if (op === Op.Put) return number !== NONE || (entries === 1 && first === index);
  if (op === Op.Count || (op === Op.Delete && number !== NONE)) return number === expected;
  if (number !== NONE || entries !== expected || reply.widestStep > step) return false;
  return entries === 0 || first === (op === Op.Next ? index + 1 : op === Op.Prev ? index - 1 : index);
}
