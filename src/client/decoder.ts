import { Marker, Type } from '../../protocol/msgpack-format.js';
import { MsgpackReader } from '../../protocol/msgpack-reader.js';
import { Slice } from '../../protocol/slice.js';
import { isText } from '../../protocol/utf8.js';
import { fromExtension } from './extension.js';
import type { Entry, Page, StoredKey, WatchEvent } from './types.js';

const RAW_ENTRY_FIELDS = 5;

type Writable<T> = { -readonly [Name in keyof T]: T[Name] };

/** Reads a message where it lies. Nothing that it returns borrows from the message. */
export class Decoder {
  readonly #reader = new MsgpackReader();
  readonly #payload = new Slice();
  /** The reader's view as a Buffer, which is what makes strings. */
  #bytes: Buffer = Buffer.alloc(0);

  open(message: Slice): this {
    const { view } = message;
    if (view !== this.#reader.view) this.#bytes = Buffer.from(view.buffer, view.byteOffset, view.byteLength);
    this.#reader.open(message);
    return this;
  }

  /** Moves into an array, and returns its length. */
  array(): number {
    if (this.#reader.next() !== Type.Array) throw new Error('expected an array');
    return this.#reader.size;
  }

  list<Item>(readItem: (index: number) => Item): Item[] {
    const items: Item[] = [];
    for (let index = 0, length = this.array(); index < length; index++) items.push(readItem(index));
    return items;
  }

  /** Reads a map of the protocol's own, whose field `special` is read by `readSpecial`. */
  record<Result>(special: string, readSpecial: () => unknown): Result {
    const record: Record<string, unknown> = {};
    this.#reader.readMap('a reply', (name) => {
      record[name] = name === special ? readSpecial() : this.value();
    });
    return record as Result;
  }

  value(): unknown {
    const reader = this.#reader;
    switch (reader.next()) {
      case Type.Str:
        return this.#text();
      case Type.Integer:
      case Type.Float:
        return reader.number();
      case Type.Nil:
        return null;
      case Type.Boolean:
        return reader.marker === Marker.True;
      case Type.Bin:
        return this.#copy();
      case Type.Array:
        return Array.from({ length: reader.size }, () => this.value());
      case Type.Map:
        return this.#map(reader.size);
      default: {
        const payload = this.#copy();
        return fromExtension(payload.readInt8(), payload.subarray(1));
      }
    }
  }

  entry(): Entry | undefined {
    if (this.#reader.takeNull()) return undefined;
    const fields = this.array();
    const entry: Writable<Entry> & { kind?: unknown } = {
      key: this.value() as StoredKey,
      value: this.value(),
      version: this.value() as number,
    };
    if (!this.#reader.takeNull()) entry.expiresAt = this.value() as number;
    if (fields >= RAW_ENTRY_FIELDS) entry.kind = this.value();
    return entry;
  }

  entries(): (Entry | undefined)[] {
    return this.list(() => this.entry());
  }

  page(): Page {
    return this.record('entries', () => this.entries());
  }

  events(): WatchEvent[] {
    return this.list(() => this.record('entry', () => this.entry()));
  }

  /** The result of a transaction's op: only a get gives an array or nil. */
  opResult(): unknown {
    const type = this.#reader.peek();
    return type === Type.Array || type === Type.Nil ? this.entry() : this.value();
  }

  #copy(): Buffer {
    const { at, size } = this.#reader;
    const copy = Buffer.allocUnsafe(size);
    this.#bytes.copy(copy, 0, at - size, at);
    return copy;
  }

  /** A str that is not UTF-8 stays bytes. */
  #text(): string | Buffer {
    const reader = this.#reader;
    const text = this.#bytes.toString(undefined, reader.at - reader.size, reader.at);
    return text.includes('\ufffd') && !isText(reader.payload(this.#payload)) ? this.#copy() : text;
  }

  /** An object if every key is text, and otherwise a Map. */
  #map(size: number): object {
    const pairs: [unknown, unknown][] = [];
    for (let i = 0; i < size; i++) pairs.push([this.value(), this.value()]);
    // Unlike an assignment, `fromEntries` makes "__proto__" an ordinary field.
    return pairs.every(([name]) => typeof name === 'string') ? Object.fromEntries(pairs) : new Map(pairs);
  }
}
