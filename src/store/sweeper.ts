/**
 * Removes expired entries, by commits like any other. Reads do not depend on it: they skip what has expired.
 * The trees are its index, since each child pointer has the earliest expiry beneath it.
 */

import { Entry, NEVER } from '../../protocol/entry.js';
import { BtkvError } from '../../protocol/errors.js';
import { EffectType } from '../log/effects.js';
import { visitDue } from '../tree/range-summary.js';
import { Summary } from '../tree/summary.js';
import type { Tree } from '../tree/tree.js';
import type { Draft } from './draft.js';
import type { Pipeline } from './pipeline.js';

/** One commit of this many is in flight at a time, so other writes wait about a millisecond at most. */
const SWEEP_ENTRIES = 1000;
/** Entries that expire within this time share a commit, and so a sync. */
const GATHER_MS = 10;
/** It looks again this soon after a refusal, and at least this often, in case the system's clock jumps. */
const RETRY_MS = 1000;
const LONGEST_SLEEP_MS = 60_000;

export class Sweeper {
  readonly #trees: readonly Tree[];
  readonly #pipeline: Pipeline;
  readonly #draft: Draft;
  readonly #summary = new Summary();
  readonly #entry = new Entry();
  #isOn = false;
  #isSweeping = false;
  #earliest = NEVER;
  #timer: NodeJS.Timeout | undefined;
  /** The deadline that the timer is for. */
  #wakesFor = NEVER;

  constructor(trees: readonly Tree[], pipeline: Pipeline, draft: Draft) {
    this.#trees = trees;
    this.#pipeline = pipeline;
    this.#draft = draft;
  }

  start(): void {
    this.#isOn = true;
    this.#schedule(0);
  }

  stop(): void {
    this.#isOn = false;
    this.#wakesFor = NEVER;
    clearTimeout(this.#timer);
  }

  /** Call it after each round, while the trees are quiet. */
  review(): void {
    this.#summary.clear();
    for (const tree of this.#trees) this.#summary.add(tree, tree.root);
    this.#earliest = this.#summary.deadline;
    if (this.#earliest < this.#wakesFor) this.#schedule(GATHER_MS);
  }

  #schedule(leastMs: number): void {
    if (!this.#isOn || this.#isSweeping || this.#earliest === NEVER) return;
    clearTimeout(this.#timer);
    this.#wakesFor = this.#earliest;
    const delay = Math.min(Math.max(this.#earliest - Date.now(), leastMs), LONGEST_SLEEP_MS);
    this.#timer = setTimeout(() => void this.#sweep(), delay).unref();
  }

  async #sweep(): Promise<void> {
    let pauseMs = GATHER_MS;
    this.#isSweeping = true;
    try {
      for (let count = SWEEP_ENTRIES; count === SWEEP_ENTRIES; )
        count = await this.#pipeline.decide(() => this.#expireSome());
    } catch (error) {
      if (!(error instanceof BtkvError)) throw error;
      pauseMs = RETRY_MS;
    }
    this.#isSweeping = false;
    this.#wakesFor = NEVER;
    this.#schedule(pauseMs);
  }

  #expireSome(): number | undefined {
    const draft = this.#draft;
    const entry = this.#entry;
    if (!this.#isOn) return 0;
    if (this.#pipeline.applying || !draft.begin()) return undefined;
    let seen = 0;
    for (const tree of this.#trees) {
      const goesOn = visitDue(tree, draft.now, (record) => {
        tree.records.load(record, entry);
        if (draft.pending(entry.key) === null) draft.remove(EffectType.Expire, entry);
        return ++seen < SWEEP_ENTRIES;
      });
      if (!goesOn) break;
    }
    draft.commit();
    return seen;
  }
}
