import { Buffer } from 'node:buffer';

const BUFFER_BYTES = 2 ** 19;
/** Less than this is cheap enough to allocate. */
const LEAST_BYTES = 2 ** 13;
const MOST_BUFFERS = 32;

/** A few large buffers that are used over and over. Allocating each would cost a full collection every few hundred. */
export class BufferPool {
  readonly #free: Uint8Array[] = [];
  #made = 0;

  /** A buffer of at least `bytes`, unless the pool is not the place to get it. */
  take(bytes: number): Uint8Array | undefined {
    if (bytes < LEAST_BYTES || bytes > BUFFER_BYTES) return undefined;
    if (this.#free.length > 0 || this.#made === MOST_BUFFERS) return this.#free.pop();
    this.#made++;
    return Buffer.allocUnsafeSlow(BUFFER_BYTES);
  }

  give(buffer: Uint8Array): void {
    this.#free.push(buffer);
  }
}
