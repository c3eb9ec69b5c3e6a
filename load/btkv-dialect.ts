import type { ByteWriter } from '../protocol/byte-writer.js';
import { headerBytes, Marker, sizeAt, Type, typeOf } from '../protocol/msgpack-format.js';
import { Slice, viewOf } from '../protocol/slice.js';
import type { Dataset } from './dataset.js';
import { type Dialect, Op, type Reply } from './dialect.js';

const SLOT_AT = 3;
const ERROR_AT = 5;

/** A request up to its key's bytes, with a 16-bit msgid. */
function template(method: string, params: number, keyBytes: number): DataView {
  const head = [
    Marker.FixArray + 4,
    0,
    Marker.Uint16,
    0,
    0,
    Marker.FixStr + method.length,
    ...Buffer.from(method),
  ];
  return viewOf(Buffer.from([...head, Marker.FixArray + params, Marker.Str8, keyBytes]));
}

export class BtkvDialect implements Dialect {
  readonly #data: Dataset;
  readonly #templates: readonly DataView[];
  readonly #found = new Slice();

  constructor(data: Dataset) {
    this.#data = data;
    this.#templates = [
      template('get', 1, data.keyBytes),
      template('put', 2, data.keyBytes),
      template('next', 1, data.keyBytes),
    ];
  }

  write(out: ByteWriter, op: Op, index: number, slot: number): void {
    const start = out.length;
    out.range(this.#templates[op], 0, this.#templates[op].byteLength);
    out.view.setUint16(start + SLOT_AT, slot);
    this.#data.writeKey(out, index);
    if (op !== Op.Put) return;
    const at = out.claim(3);
    out.view.setUint8(at, Marker.Bin8 + 1);
    out.view.setUint16(at + 1, this.#data.valueBytes);
    this.#data.writeValue(out, index);
  }

  read(view: DataView, start: number, end: number, reply: Reply): number {
    if (start + ERROR_AT >= end) return -1;
    if (view.getUint8(start + ERROR_AT) !== Marker.Nil) {
      throw new Error(`btkv answered ${this.#found.set(view, start, Math.min(end - start, 200)).borrow()}`);
    }
    reply.slot = view.getUint16(start + SLOT_AT);
    reply.index = -1;
    let at = start + ERROR_AT + 1;
    for (let missing = 1; missing > 0; missing--) {
      if (at >= end) return -1;
      const marker = view.getUint8(at);
      if (at + headerBytes(marker) > end) return -1;
      const type = typeOf(marker);
      const size = sizeAt(view, at, marker);
      at += headerBytes(marker);
      if (type >= Type.Array) missing += type === Type.Map ? 2 * size : size;
      else at += size;
      if (at > end) return -1;
      if (type === Type.Bin) reply.index = this.#data.indexOfValue(this.#found.set(view, at - size, size));
    }
    return at;
  }
}
