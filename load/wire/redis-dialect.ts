import type { Dataset } from './dataset.js';
import { type Dialect, Field, NONE, Op, PARTIAL, type Part, type Reply, refusal } from './dialect.js';
import { bytesOf } from './template.js';

const enum Char {
  Return = 0x0d,
  Bulk = 0x24,
  Array = 0x2a,
  Status = 0x2b,
  Minus = 0x2d,
  Zero = 0x30,
  Integer = 0x3a,
}

/**
 * Redis has no ordered map. `strings` is one string for each entry. `keys` is one sorted set of the keys, so
 * Redis returns no values and has less to do than its peers. In `entries` each member is a key and its value.
 */
export type RedisLayout = 'strings' | 'keys' | 'entries';

export class RedisDialect implements Dialect {
  readonly greetingBytes = 0;
  readonly #data: Dataset;
  readonly #layout: RedisLayout;

  constructor(data: Dataset, layout: RedisLayout) {
    this.#data = data;
    this.#layout = layout;
  }

  request(op: Op, span: number): Part[] {
    const words = this.#words(op, span);
    if (words === undefined) throw new Error(`Redis ${this.#layout} lack operation ${op}`);
    const bulks = words.flatMap((parts) => {
      const { length } = Buffer.concat(parts.map((part) => bytesOf(part, this.#data)));
      return [`$${length}\r\n`, ...parts, '\r\n'];
    });
    return [`*${words.length}\r\n`, ...bulks];
  }

  read(view: DataView, start: number, end: number, reply: Reply): number {
    reply.reset(NONE);
    let at = start;
    for (let missing = 1; missing > 0; missing--) {
      const line = at;
      let size = 0;
      for (at++; at < end && view.getUint8(at) !== Char.Return; at++) {
        size = (size * 10 + view.getUint8(at) - Char.Zero) | 0;
      }
      at += 2;
      if (at > end) return PARTIAL;
      const type = view.getUint8(line);
      if (type === Char.Bulk) {
        if (view.getUint8(line + 1) === Char.Minus) continue;
        if (at + size + 2 > end) return PARTIAL;
        this.#add(view, at, size, reply);
        at += size + 2;
      } else if (type === Char.Array) missing += size;
      else if (type === Char.Integer) reply.number = size;
      else if (type === Char.Status) reply.number = 1;
      else throw refusal('Redis', view, line, at);
    }
    return at;
  }

  #words(op: Op, span: number): Part[][] | undefined {
    const key = [Field.Key];
    if (this.#layout === 'strings') {
      if (op === Op.Put) return [['SET'], key, [Field.Value]];
      if (op === Op.Delete) return [['DEL'], key];
      if (op === Op.Incr) return [['INCR'], key];
      return op === Op.Get ? [['GET'], key] : undefined;
    }
    const range = (bound: string, ...rest: string[]): Part[][] => [
      ['ZRANGE'],
      ['z'],
      [bound, Field.Key],
      ...rest.map((word) => [word]),
    ];
    const keysOnly = this.#layout === 'keys';
    if (op === Op.Put) return [['ZADD'], ['z'], ['0'], keysOnly ? key : [Field.Key, Field.Value]];
    if (op === Op.Range) return range('[', '+', 'BYLEX', 'LIMIT', '0', `${span}`);
    if (op === Op.Next && keysOnly) return range('(', '+', 'BYLEX', 'LIMIT', '0', '1');
    if (op === Op.Prev && keysOnly) return range('(', '-', 'BYLEX', 'REV', 'LIMIT', '0', '1');
    return undefined;
  }

  #add(view: DataView, at: number, size: number, reply: Reply): void {
    const data = this.#data;
    if (this.#layout === 'entries') {
      const value = data.indexOfValue(view, at + data.keyBytes, size - data.keyBytes);
      reply.add(data.indexOfKey(view, at, data.keyBytes), value);
    } else {
      const index =
        this.#layout === 'keys' ? data.indexOfKey(view, at, size) : data.indexOfValue(view, at, size);
      reply.add(index, index);
    }
  }
}
