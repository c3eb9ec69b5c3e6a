import type { ByteWriter } from '../protocol/byte-writer.js';
import { Slice, viewOf } from '../protocol/slice.js';
import type { Dataset } from './dataset.js';
import { type Dialect, Op, type Reply } from './dialect.js';

const RETURN = 0x0d;
const [ARRAY, BULK, ERROR, MINUS] = Buffer.from('*$--');

const text = (string: string): DataView => viewOf(Buffer.from(string));
const bulk = (...words: string[]): string => words.map((word) => `$${word.length}\r\n${word}\r\n`).join('');

/**
 * Redis has no ordered map. Values are plain strings, and for ordered work the keys are the members of one
 * sorted set, so there it returns no value and has less to do than its peers.
 */
export class RedisDialect implements Dialect {
  readonly #data: Dataset;
  readonly #ordered: boolean;
  /** What stands before and after the key, for each operation. */
  readonly #parts: readonly (readonly DataView[])[];
  readonly #end = text('\r\n');
  readonly #found = new Slice();

  constructor(data: Dataset, ordered: boolean) {
    const key = `$${data.keyBytes}\r\n`;
    const put = ordered
      ? [`*4\r\n${bulk('ZADD', 'z', '0')}${key}`, '\r\n']
      : [`*3\r\n${bulk('SET')}${key}`, `\r\n$${data.valueBytes}\r\n`];
    const next = [
      `*8\r\n${bulk('ZRANGE', 'z')}$${data.keyBytes + 1}\r\n(`,
      `\r\n${bulk('+', 'BYLEX', 'LIMIT', '0', '1')}`,
    ];
    this.#data = data;
    this.#ordered = ordered;
    this.#parts = [[`*2\r\n${bulk('GET')}${key}`, '\r\n'], put, next].map((parts) => parts.map(text));
  }

  write(out: ByteWriter, op: Op, index: number): void {
    const parts = this.#parts[op];
    out.range(parts[0], 0, parts[0].byteLength);
    this.#data.writeKey(out, index);
    out.range(parts[1], 0, parts[1].byteLength);
    if (op !== Op.Put || this.#ordered) return;
    this.#data.writeValue(out, index);
    out.range(this.#end, 0, 2);
  }

  read(view: DataView, start: number, end: number, reply: Reply): number {
    reply.slot = -1;
    reply.index = -1;
    let at = start;
    for (let missing = 1; missing > 0; missing--) {
      const line = at;
      let size = 0;
      for (at++; at < end && view.getUint8(at) !== RETURN; at++)
        size = (size * 10 + view.getUint8(at) - 0x30) | 0;
      at += 2;
      if (at > end) return -1;
      const type = view.getUint8(line);
      if (type === ERROR)
        throw new Error(`Redis answered ${this.#found.set(view, line, at - line).borrow()}`);
      if (type === ARRAY) missing += size;
      if (type !== BULK || view.getUint8(line + 1) === MINUS) continue;
      this.#found.set(view, at, size);
      at += size + 2;
      if (at > end) return -1;
      reply.index = this.#ordered ? this.#data.indexOfKey(this.#found) : this.#data.indexOfValue(this.#found);
    }
    return at;
  }
}
