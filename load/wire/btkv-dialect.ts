import { Marker, sizeAt, Type, typeOf } from '../../protocol/msgpack-format.js';
import type { Dataset } from './dataset.js';
import { type Dialect, Field, Op, PARTIAL, type Part, type Reply, refusal } from './dialect.js';
import {
  afterHeader,
  afterScalar,
  array,
  keyParts,
  map,
  numberAt,
  readPair,
  SLOT,
  uint16,
  valueParts,
  word,
} from './msgpack.js';

const enum Layout {
  /** An array of four, the type 1, and the marker of a 16-bit msgid. */
  Start = ((Marker.FixArray + 4) << 16) | (1 << 8) | Marker.Uint16,
  SlotAt = 3,
  ErrorAt = 5,
  ResultAt = 6,
  UsualTailBytes = 6,
  /** The first letters of the field `count`. */
  Count = 0x636f756e,
}

function call(method: string, params: number, ...parts: Part[]): Part[] {
  return [array(4), [0], ...SLOT, word(method), array(params), ...parts];
}

export class BtkvDialect implements Dialect {
  readonly greetingBytes = 0;
  readonly #data: Dataset;

  constructor(data: Dataset) {
    this.#data = data;
  }

  request(op: Op, span: number): Part[] {
    const key = keyParts(this.#data);
    const from = [map(2), word('gte'), ...key];
    switch (op) {
      case Op.Get:
        return call('get', 1, ...key);
      case Op.Next:
        return call('next', 1, ...key);
      case Op.Prev:
        return call('prev', 1, ...key);
      case Op.Range:
        return call('range', 1, ...from, word('limit'), uint16(span));
      case Op.Count:
        return call('count', 1, ...from, word('lt'), ...keyParts(this.#data, Field.EndKey));
      case Op.Put:
        return call('put', 2, ...key, ...valueParts(this.#data));
      case Op.Delete:
        return call('delete', 1, ...key);
      case Op.Incr:
        return call('incr', 1, ...key);
    }
  }

  read(view: DataView, start: number, end: number, reply: Reply): number {
    const at = start + Layout.ResultAt;
    if (at >= end) return PARTIAL;
    if (view.getInt32(start) >>> 8 !== Layout.Start || view.getUint8(start + Layout.ErrorAt) !== Marker.Nil) {
      throw refusal('btkv', view, start, end);
    }
    reply.reset(view.getUint16(start + Layout.SlotAt));
    const type = typeOf(view.getUint8(at));
    if (type === Type.Array) return this.#entry(view, at, end, reply);
    if (type === Type.Map) return this.#fields(view, at, end, reply);
    const after = afterScalar(view, at, end);
    if (after !== PARTIAL && type !== Type.Nil) reply.number = numberAt(view, at);
    return after;
  }

  #entry(view: DataView, at: number, end: number, reply: Reply): number {
    const version = readPair(this.#data, view, at + 1, end, reply);
    if (version === PARTIAL) return PARTIAL;
    // The usual tail, a 32-bit version and no expiry, is passed without tables.
    const after = version + Layout.UsualTailBytes;
    if (after <= end && view.getUint8(version) === Marker.Uint32 && view.getUint8(after - 1) === Marker.Nil)
      return after;
    return afterScalar(view, afterScalar(view, version, end), end);
  }

  /** A page, whose only array is its entries, or a count. */
  #fields(view: DataView, start: number, end: number, reply: Reply): number {
    let at = afterHeader(view, start, end);
    if (at === PARTIAL) return PARTIAL;
    for (let fields = sizeAt(view, start, view.getUint8(start)); fields > 0; fields--) {
      const name = at;
      const value = afterScalar(view, name, end);
      at = afterHeader(view, value, end);
      if (at === PARTIAL) return PARTIAL;
      const marker = view.getUint8(value);
      if (typeOf(marker) === Type.Array) {
        for (let left = sizeAt(view, value, marker); left > 0 && at !== PARTIAL; left--) {
          at = this.#entry(view, at, end, reply);
        }
      } else {
        at = afterScalar(view, value, end);
        if (at !== PARTIAL && view.getInt32(name + 1) === Layout.Count) reply.number = numberAt(view, value);
      }
    }
    return at;
  }
}
