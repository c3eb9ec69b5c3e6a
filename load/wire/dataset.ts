import { createHash } from 'node:crypto';

const DIGITS = 12;
/** The ASCII digits of 0000 to 9999, each as one big-endian word. */
const QUADS = Int32Array.from({ length: 10_000 }, (_, i) =>
  Buffer.from(`${i}`.padStart(4, '0')).readInt32BE(),
);

/** 28 bits of a number as four ASCII bytes, so that a value survives being read as text. */
function stampOf(index: number): number {
  return (index & 0x7f) | ((index << 1) & 0x7f00) | ((index << 2) & 0x7f0000) | ((index << 3) & 0x7f000000);
}

function quadAt(view: DataView, at: number): number {
  const word = view.getInt32(at) & 0x0f0f0f0f;
  return (word >> 24) * 1000 + ((word >> 16) & 15) * 100 + ((word >> 8) & 15) * 10 + (word & 15);
}

/**
 * Entry i has the key `<prefix>` plus i in twelve digits, so keys sort as their numbers do. Its value begins
 * and ends with a stamp of i, which lets every reply be checked without a lookup. The rest does not compress.
 */
export class Dataset {
  /** The key and the value of entry 0. */
  readonly key: Buffer;
  readonly value: Buffer;
  readonly keyBytes: number;

  constructor(
    readonly valueBytes = 100,
    prefix = 'key:',
  ) {
    this.key = Buffer.from(prefix + '0'.repeat(DIGITS));
    this.keyBytes = this.key.length;
    const noise = createHash('shake128', { outputLength: valueBytes }).digest('base64');
    this.value = Buffer.alloc(valueBytes).fill(noise, 4, valueBytes - 4);
  }

  keyText(index: number): string {
    return this.key.toString('latin1', 0, this.keyBytes - DIGITS) + `${index}`.padStart(DIGITS, '0');
  }

  valueText(index: number): string {
    const value = Buffer.from(this.value);
    value.writeInt32BE(stampOf(index), 0);
    value.writeInt32BE(stampOf(index), this.valueBytes - 4);
    return value.toString('latin1');
  }

  /** Turns the copy of `key` at `at` into the key of entry `index`. */
  stampKey(view: DataView, at: number, index: number): void {
    const end = at + this.keyBytes;
    const high = (index / 10_000) | 0;
    view.setInt32(end - 12, QUADS[(high / 10_000) | 0]);
    view.setInt32(end - 8, QUADS[high % 10_000]);
    view.setInt32(end - 4, QUADS[index % 10_000]);
  }

  /** Turns the copy of `value` at `at` into the value of entry `index`. */
  stampValue(view: DataView, at: number, index: number): void {
    view.setInt32(at, stampOf(index));
    view.setInt32(at + this.valueBytes - 4, stampOf(index));
  }

  /** Throws if the bytes cannot be a key. */
  indexOfKey(view: DataView, at: number, length: number): number {
    if (length !== this.keyBytes) throw new Error(`a key of ${length} bytes came back`);
    const end = at + length;
    return ((quadAt(view, end - 12) * 10_000 + quadAt(view, end - 8)) * 10_000 + quadAt(view, end - 4)) | 0;
  }

  /** Throws if the bytes cannot be a value. */
  indexOfValue(view: DataView, at: number, length: number): number {
    if (length !== this.valueBytes) throw new Error(`a value of ${length} bytes came back`);
    const stamp = view.getInt32(at);
    if (stamp !== view.getInt32(at + length - 4)) throw new Error('a torn value came back');
    return (stamp & 0x7f) | ((stamp & 0x7f00) >> 1) | ((stamp & 0x7f0000) >> 2) | ((stamp & 0x7f000000) >> 3);
  }
}
