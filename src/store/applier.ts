import { Effect, EffectType, readEffect } from '../log/effects.js';
import { Cursor } from '../tree/cursor.js';
import { descendTogether, GROUP_SIZE } from '../tree/prefetch.js';
import { Writer } from '../tree/writer.js';
import type { Partitions } from './partitions.js';

/** Applies the effects on one partition's keys, in order. It runs on the worker that owns the partition. */
export class Applier {
  readonly #partitions: Partitions;
  readonly #index: number;
  readonly #writer: Writer;
  readonly #cursors: readonly Cursor[];
  readonly #effects = Array.from({ length: GROUP_SIZE }, () => new Effect());

  constructor(partitions: Partitions, index: number) {
    const tree = partitions.trees[index];
    this.#partitions = partitions;
    this.#index = index;
    this.#writer = new Writer(tree);
    this.#cursors = this.#effects.map(() => new Cursor(tree));
  }

  begin(batch: number): void {
    this.#writer.begin(batch);
  }

  apply(view: DataView, length: number): void {
    let count = 0;
    for (let at = 0; at < length; ) {
      const effect = this.#effects[count];
      at = readEffect(view, at, effect);
      const hash = this.#partitions.hash(effect.key);
      if (this.#partitions.partitionOf(hash) !== this.#index) continue;
      this.#cursors[count++].aimAt(effect.key, hash);
      if (count === GROUP_SIZE) count = this.#applyGroup(count);
    }
    this.#applyGroup(count);
  }

  #applyGroup(count: number): 0 {
    descendTogether(this.#cursors, count);
    for (let i = 0; i < count; i++) {
      const effect = this.#effects[i];
      if (effect.type !== EffectType.Put) this.#writer.remove(this.#cursors[i]);
      else if (!this.#writer.put(this.#cursors[i], effect))
        throw new Error('a put was admitted that does not fit');
    }
    return 0;
  }
}
