import type { ByteWriter } from '../../protocol/byte-writer.js';
import type { Dataset } from './dataset.js';
import { Field, NONE, type Part } from './dialect.js';

export function bytesOf(part: Part, data: Dataset): Buffer {
  if (part === Field.Slot) return Buffer.alloc(2);
  if (part === Field.Key || part === Field.EndKey) return data.key;
  return part === Field.Value ? data.value : Buffer.from(part);
}

/** A request that is encoded once. Sending one is a copy and a few stores, the same for every protocol. */
export class Template {
  readonly #data: Dataset;
  readonly #span: number;
  readonly #bytes: Buffer;
  /** Where each field starts. */
  readonly #at = [NONE, NONE, NONE, NONE];

  constructor(parts: readonly Part[], data: Dataset, span: number) {
    this.#data = data;
    this.#span = span;
    this.#bytes = Buffer.alloc(0);
    for (const part of parts) {
      if (typeof part === 'number') this.#at[part] = this.#bytes.length;
      this.#bytes = Buffer.concat([this.#bytes, bytesOf(part, data)]);
    }
  }

  write(out: ByteWriter, index: number, slot: number): void {
    const start = out.length;
    out.bytes(this.#bytes);
    const { view } = out;
    const at = this.#at;
    if (at[Field.Slot] !== NONE) view.setUint16(start + at[Field.Slot], slot);
    this.#data.stampKey(view, start + at[Field.Key], index);
    if (at[Field.EndKey] !== NONE) this.#data.stampKey(view, start + at[Field.EndKey], index + this.#span);
    if (at[Field.Value] !== NONE) this.#data.stampValue(view, start + at[Field.Value], index);
  }
}
