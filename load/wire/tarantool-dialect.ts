import { Marker } from '../../protocol/msgpack-format.js';
import type { Dataset } from './dataset.js';
import { type Dialect, Op, PARTIAL, type Part, type Reply, refusal } from './dialect.js';
import { array, keyParts, map, readPair, SLOT, uint16, valueParts } from './msgpack.js';
import { bytesOf } from './template.js';

/** As in servers/tarantool.lua. */
const SPACE = 512;

const enum Request {
  Select = 1,
  Replace = 3,
  Delete = 5,
}

const enum Name {
  Type = 0x00,
  Sync = 0x01,
  Space = 0x10,
  Limit = 0x12,
  Iterator = 0x14,
  Key = 0x20,
  Tuple = 0x21,
  Data = 0x30,
}

const enum Seek {
  Equal = 0,
  Below = 3,
  From = 5,
  Above = 6,
}

/** Tarantool writes the head of a reply with fixed widths. */
const enum Layout {
  LengthBytes = 5,
  StatusAt = 8,
  SlotAt = 20,
  BodyAt = 28,
  /** A map of one, the name of the data, and the marker of a 32-bit array. */
  BodyStart = ((Marker.FixMap + 1) << 16) | (Name.Data << 8) | Marker.Array32,
  CountAt = 31,
  TuplesAt = 35,
}

/** iproto, on a space of `[key, value]` tuples. It runs no Lua. */
export class TarantoolDialect implements Dialect {
  readonly greetingBytes = 128;
  readonly #data: Dataset;

  constructor(data: Dataset) {
    this.#data = data;
  }

  request(op: Op, span: number): Part[] {
    const key = keyParts(this.#data);
    const byKey = [[Name.Key], array(1), ...key];
    const select = (seek: Seek, limit: number): Part[] =>
      this.#frame(Request.Select, 3, [[Name.Iterator, seek, Name.Limit], uint16(limit), ...byKey]);
    switch (op) {
      case Op.Get:
        return select(Seek.Equal, 1);
      case Op.Next:
        return select(Seek.Above, 1);
      case Op.Prev:
        return select(Seek.Below, 1);
      case Op.Range:
        return select(Seek.From, span);
      case Op.Put:
        return this.#frame(Request.Replace, 1, [[Name.Tuple], array(2), ...key, ...valueParts(this.#data)]);
      case Op.Delete:
        return this.#frame(Request.Delete, 1, byKey);
      default:
        throw new Error(`the Tarantool dialect lacks operation ${op}`);
    }
  }

  read(view: DataView, start: number, end: number, reply: Reply): number {
    if (start + Layout.LengthBytes > end) return PARTIAL;
    const after = start + Layout.LengthBytes + view.getUint32(start + 1);
    if (after > end) return PARTIAL;
    const status = view.getInt32(start + Layout.StatusAt);
    if (status !== 0 || view.getInt32(start + Layout.BodyAt) >>> 8 !== Layout.BodyStart) {
      throw refusal('Tarantool', view, start, after);
    }
    reply.reset(view.getUint16(start + Layout.SlotAt));
    let at = start + Layout.TuplesAt;
    for (let left = view.getInt32(start + Layout.CountAt); left > 0 && at !== PARTIAL; left--) {
      at = readPair(this.#data, view, at + 1, after, reply);
    }
    if (at !== after) throw refusal('Tarantool', view, start, after);
    return after;
  }

  /** `body` holds `pairs` names with their values. */
  #frame(type: Request, pairs: number, body: Part[]): Part[] {
    const head = [map(2), [Name.Type, type, Name.Sync], ...SLOT];
    const parts = [...head, map(pairs + 1), [Name.Space], uint16(SPACE), ...body];
    return [uint16(Buffer.concat(parts.map((part) => bytesOf(part, this.#data))).length), ...parts];
  }
}
