import type { ByteWriter } from '../protocol/byte-writer.js';
import { type Slice, viewOf } from '../protocol/slice.js';

const DIGITS = 12;

/**
 * Entry i has the key `<prefix>` plus i in twelve digits, so keys sort as their numbers do. Its value starts
 * with i, which lets every reply be checked without a lookup.
 */
export class Dataset {
  readonly keyBytes: number;
  readonly #key: DataView;
  readonly #value: DataView;

  constructor(
    readonly count: number,
    readonly valueBytes = 100,
    prefix = 'key:',
  ) {
    this.keyBytes = prefix.length + DIGITS;
    this.#key = viewOf(Buffer.from(prefix + '0'.repeat(DIGITS)));
    this.#value = viewOf(Buffer.alloc(valueBytes, 'value '));
  }

  writeKey(out: ByteWriter, index: number): void {
    out.range(this.#key, 0, this.keyBytes);
    for (let at = out.length - 1, rest = index; rest > 0; at--, rest = (rest / 10) | 0) {
      out.view.setUint8(at, 0x30 + (rest % 10));
    }
  }

  writeValue(out: ByteWriter, index: number): void {
    out.range(this.#value, 0, this.valueBytes);
    out.view.setInt32(out.length - this.valueBytes, index, true);
  }

  /** The number of a key, or -1 if it is not one of ours. */
  indexOfKey({ view, start, length }: Slice): number {
    if (length !== this.keyBytes) return -1;
    let index = 0;
    for (let at = start + length - DIGITS; at < start + length; at++)
      index = index * 10 + view.getUint8(at) - 0x30;
    return index;
  }

  indexOfValue({ view, start, length }: Slice): number {
    return length === this.valueBytes ? view.getInt32(start, true) : -1;
  }
}
