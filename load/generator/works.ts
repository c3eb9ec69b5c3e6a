import { Random } from '../random.js';
import { Op, type Reply } from '../wire/dialect.js';
import { type Keys, scattered } from './keys.js';
import { answers, type Request, type Work } from './work.js';

/** One operation on a server that holds the entries below `count`, at most `left` times. */
export class Repeat implements Work {
  readonly ops: readonly Op[];
  /** Below zero, there is no limit. */
  #left = -1;

  constructor(
    readonly op: Op,
    readonly count: number,
    readonly keys: Keys,
    readonly span = 1,
  ) {
    this.ops = [op];
  }

  times(left: number): this {
    this.#left = left;
    return this;
  }

  next(request: Request): boolean {
    if (this.#left === 0) return false;
    if (this.#left > 0) this.#left--;
    const index = this.keys();
    const available = this.op === Op.Prev ? index : this.count - index - (this.op === Op.Next ? 1 : 0);
    return request.set(this.op, index, Math.min(this.span, available));
  }

  isRight(request: Request, reply: Reply): boolean {
    return answers(request, reply);
  }
}

/**
 * Gets, puts and deletes of random keys. Each key belongs to one connection, where requests take effect in
 * order, so the work knows whether each get and delete must find its entry.
 */
export class Mix implements Work {
  readonly ops = [Op.Get, Op.Put, Op.Delete];
  readonly span = 1;
  readonly #random = new Random(1);
  /** A bit for each entry. */
  readonly #absent: Uint8Array;

  /** The server holds the entries below `count` for which `isLoaded` is true. */
  constructor(
    readonly count: number,
    readonly putPercent: number,
    readonly deletePercent: number,
    isLoaded: (index: number) => boolean = () => true,
  ) {
    this.#absent = new Uint8Array((count >> 3) + 1);
    for (let index = 0; index < count; index++)
      if (!isLoaded(index)) this.#absent[index >> 3] |= 1 << (index & 7);
  }

  next(request: Request, connection: number, connections: number): boolean {
    const index = this.#random.below((this.count / connections) | 0) * connections + connection;
    const bit = 1 << (index & 7);
    const present = this.#absent[index >> 3] & bit ? 0 : 1;
    const percent = this.#random.below(100);
    if (percent >= this.putPercent + this.deletePercent) return request.set(Op.Get, index, present);
    if (percent < this.putPercent) this.#absent[index >> 3] &= ~bit;
    else this.#absent[index >> 3] |= bit;
    return request.set(percent < this.putPercent ? Op.Put : Op.Delete, index, present);
  }

  isRight(request: Request, reply: Reply): boolean {
    return answers(request, reply);
  }
}

/** Short ranges on a server that holds `count` entries with even numbers, and 5% inserts of the odd ones between. */
export class ScansAndInserts implements Work {
  readonly ops = [Op.Range, Op.Put];
  readonly #random = new Random(1);
  readonly #inserts: Keys;

  constructor(
    readonly count: number,
    readonly span: number,
  ) {
    this.#inserts = scattered(count);
  }

  next(request: Request): boolean {
    if (this.#random.below(100) < 5) return request.set(Op.Put, 2 * this.#inserts() + 1, 1);
    return request.set(Op.Range, 2 * this.#random.below(this.count - this.span), this.span);
  }

  isRight(request: Request, reply: Reply): boolean {
    return answers(request, reply, 2);
  }
}

/** Increments of one new key. Whenever none is in flight, the replies must add up to 1 + 2 + … + n. */
export class Counter implements Work {
  readonly ops = [Op.Incr];
  readonly span = 1;
  #sent = 0;
  #answered = 0;
  #excess = 0;

  constructor(readonly index: number) {}

  next(request: Request): boolean {
    this.#sent++;
    return request.set(Op.Incr, this.index, 1);
  }

  isRight(_: Request, { number }: Reply): boolean {
    this.#excess += number - ++this.#answered;
    return number >= 1 && number <= this.#sent && (this.#answered < this.#sent || this.#excess === 0);
  }
}
