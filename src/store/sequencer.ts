/**
 * Turns writes into effects and numbers them, on the main thread. Every decision is made here, against the
 * trees plus the effects still in flight, so no write waits for another to become durable.
 *
 * Each method returns undefined, having changed nothing, when it cannot decide yet: park and call it again.
 * Its result, or refusal, may be told only once the pipeline's `outcome` has settled.
 */

import { Entry, Kind, NEVER } from '../../protocol/entry.js';
import type { Slice } from '../../protocol/slice.js';
import { type Effect, EffectType } from '../log/effects.js';
import { checkKey, checkValue } from './checks.js';
import { costOf, type MemoryBudget } from './memory-budget.js';
import type { Partitions } from './partitions.js';
import type { Pipeline } from './pipeline.js';
import type { Reader } from './reader.js';

export class Sequencer {
  readonly #partitions: Partitions;
  readonly #pipeline: Pipeline;
  readonly #budget: MemoryBudget;
  readonly #entry = new Entry();

  constructor(partitions: Partitions, pipeline: Pipeline, budget: MemoryBudget) {
    this.#partitions = partitions;
    this.#pipeline = pipeline;
    this.#budget = budget;
  }

  /** Returns the new version. */
  put(reader: Reader, key: Slice, value: Slice, kind: Kind): number | undefined {
    checkKey(key);
    checkValue(value);
    const pipeline = this.#pipeline;
    if (pipeline.isFull) return undefined;
    const entry = this.#describe(key, kind);
    entry.value.set(value.view, value.start, value.length);
    if (!this.#admit(reader, entry)) return undefined;
    pipeline.open.add(EffectType.Put, entry);
    pipeline.commit();
    return pipeline.decided;
  }

  /** Returns whether the key existed. */
  delete(reader: Reader, key: Slice): boolean | undefined {
    checkKey(key);
    if (this.#pipeline.isFull) return undefined;
    const old = this.latest(reader, key);
    if (!old) return old === null ? false : undefined;
    this.#pipeline.open.freedBytes += costOf(old);
    this.#pipeline.open.add(EffectType.Delete, this.#describe(key, Kind.Bytes));
    this.#pipeline.commit();
    return true;
  }

  /** The last effect in flight on a key, if there is one. */
  pending(key: Slice): Effect | null {
    const batches = this.#pipeline.inFlight;
    const hash = this.#partitions.hash(key);
    for (let i = batches.length - 1; i >= 0; i--) {
      const effect = batches[i].length === 0 ? null : batches[i].find(key, hash);
      if (effect !== null) return effect;
    }
    return null;
  }

  /** The entry as it will be when everything in flight is applied. It is valid until the next call. */
  latest(reader: Reader, key: Slice): Entry | null | undefined {
    const effect = this.pending(key);
    if (effect !== null) return effect.type === EffectType.Put ? effect : null;
    // No effect in flight touches this record, so it stays put even while its leaf changes.
    return this.#pipeline.applying ? reader.attempt(null, () => reader.get(key)) : reader.get(key);
  }

  /** Books the memory for an entry, or refuses it. False when that cannot be decided yet. */
  #admit(reader: Reader, entry: Entry): boolean {
    const { inFlight, open } = this.#pipeline;
    const cost = costOf(entry);
    let added = cost;
    let freed = 0;
    for (let i = 0; i < inFlight.length; i++) {
      added += inFlight[i].addedBytes;
      freed += inFlight[i].freedBytes;
    }
    // Only near the limit is it worth a lookup to learn what the entry replaces.
    if (!this.#budget.fits(added, freed)) {
      const old = this.latest(reader, entry.key);
      if (old === undefined) return false;
      const replaced = old === null ? 0 : costOf(old);
      if (!this.#budget.fits(added, freed + replaced)) {
        if (this.#pipeline.outcome === null) throw this.#budget.refusal(added, replaced);
        // What is in flight may cost less than was booked.
        this.#pipeline.drain();
        return false;
      }
      open.freedBytes += replaced;
    }
    open.addedBytes += cost;
    return true;
  }

  #describe(key: Slice, kind: Kind): Entry {
    const entry = this.#entry;
    entry.key.set(key.view, key.start, key.length);
    entry.value.length = 0;
    entry.kind = kind;
    entry.version = this.#pipeline.decided + 1;
    entry.expiresAt = NEVER;
    return entry;
  }
}
