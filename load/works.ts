import { Op, type Reply } from './dialect.js';
import type { Work } from './generator.js';

/** It shares no factor with any count, so multiples of it visit every entry once, far apart. */
const STRIDE = 15_485_863;

/** Puts the entries from `first` up to `end`, each once, in a scattered order. */
export class Fill implements Work {
  readonly op = Op.Put;
  #left: number;
  #offset = 0;

  constructor(
    readonly first: number,
    readonly end: number,
  ) {
    this.#left = end - first;
  }

  next(): number {
    if (this.#left-- <= 0) return -1;
    this.#offset = (this.#offset + STRIDE) % (this.end - this.first);
    return this.first + this.#offset;
  }

  isRight(): boolean {
    return true;
  }
}

/** One operation on entries drawn evenly, from a fixed seed. */
export class Uniform implements Work {
  #state = 1;

  constructor(
    readonly op: Op,
    readonly count: number,
  ) {}

  next(): number {
    this.#state ^= this.#state << 13;
    this.#state ^= this.#state >>> 17;
    this.#state ^= this.#state << 5;
    return (this.#state >>> 1) % this.count;
  }

  isRight(op: Op, index: number, reply: Reply): boolean {
    if (op === Op.Next) return reply.index === (index + 1 < this.count ? index + 1 : -1);
    return op === Op.Put || reply.index === index;
  }
}
