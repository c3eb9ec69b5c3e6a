import type { Entry } from '../../protocol/entry.js';
import type { BtkvError } from '../../protocol/errors.js';
import { copyBytes, type Slice, viewOf } from '../../protocol/slice.js';
import { Effect, type EffectType, readEffect, writeEffect } from '../log/effects.js';
import type { Partitions } from './partitions.js';

/** The fate of a batch: published, or refused by the log. Whatever was decided from it waits for this. */
export class Outcome {
  #listeners: ((error: BtkvError | null) => void)[] = [];

  /** Call it only while the batch is in flight. */
  onSettled(listener: (error: BtkvError | null) => void): void {
    this.#listeners.push(listener);
  }

  settle(error: BtkvError | null): void {
    for (const listener of this.#listeners.splice(0)) listener(error);
  }
}

const BUCKETS = 1 << 15;

/**
 * The effects of some commits, in shared memory. The main thread fills it; once it is sealed the log and the
 * workers only read it, until it is published and cleared.
 *
 * Its index by key is brought up to date only when someone asks, so that plain puts pay nothing for it.
 */
export class Batch {
  readonly view: DataView;
  length = 0;
  /** The revision of its last commit. */
  revision = 0;
  /** The cost of the entries that it puts, and of those that it is known to remove. */
  addedBytes = 0;
  freedBytes = 0;
  outcome = new Outcome();
  readonly #partitions: Partitions;
  readonly #effect = new Effect();
  /** Chains of indexed effects, newest first. An effect is named by its number plus one. */
  readonly #buckets = new Int32Array(BUCKETS);
  readonly #older: number[] = [];
  readonly #hashes: number[] = [];
  readonly #offsets: number[] = [];
  #indexedCount = 0;
  #indexedLength = 0;

  constructor(
    readonly slot: number,
    memory: SharedArrayBuffer,
    partitions: Partitions,
  ) {
    this.view = new DataView(memory);
    this.#partitions = partitions;
  }

  effects(): Uint8Array {
    return new Uint8Array(this.view.buffer, 0, this.length);
  }

  add(type: EffectType, entry: Entry): void {
    this.length = writeEffect(this.view, this.length, type, entry);
  }

  addAll(effects: Uint8Array): void {
    copyBytes(viewOf(effects), 0, this.view, this.length, effects.length);
    this.length += effects.length;
  }

  /** The last effect on `key`, or null. It is valid until the next call. */
  find(key: Slice, hash: number): Effect | null {
    this.#index();
    for (let name = this.#buckets[hash & (BUCKETS - 1)]; name !== 0; name = this.#older[name - 1]) {
      if (this.#hashes[name - 1] !== hash) continue;
      readEffect(this.view, this.#offsets[name - 1], this.#effect);
      if (this.#effect.key.compare(key) === 0) return this.#effect;
    }
    return null;
  }

  /** Drops the effects from byte `length` on. */
  truncate(length: number): void {
    while (this.#indexedLength > length) {
      const last = --this.#indexedCount;
      this.#buckets[this.#hashes[last] & (BUCKETS - 1)] = this.#older[last];
      this.#indexedLength = this.#offsets[last];
    }
    this.length = length;
  }

  clear(): void {
    this.truncate(0);
    this.addedBytes = 0;
    this.freedBytes = 0;
    this.outcome = new Outcome();
  }

  #index(): void {
    while (this.#indexedLength < this.length) {
      const number = this.#indexedCount++;
      this.#offsets[number] = this.#indexedLength;
      this.#indexedLength = readEffect(this.view, this.#indexedLength, this.#effect);
      const hash = this.#partitions.hash(this.#effect.key);
      this.#hashes[number] = hash;
      this.#older[number] = this.#buckets[hash & (BUCKETS - 1)];
      this.#buckets[hash & (BUCKETS - 1)] = number + 1;
    }
  }
}
