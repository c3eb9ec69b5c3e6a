/** The store: the one API that both protocols call. It puts the parts together and runs on the main thread. */

import { BtkvError } from '../../protocol/errors.js';
import type { CommitLog } from '../log/commit-log.js';
import { Lookahead } from './lookahead.js';
import { MemoryBudget, type PartitionUsage, reservationFor } from './memory-budget.js';
import { Partitions } from './partitions.js';
import { Pipeline } from './pipeline.js';
import { type ReadCounters, Reader } from './reader.js';
import { Reads } from './reads.js';
import { Sequencer } from './sequencer.js';
import { WorkerPool } from './worker-pool.js';

export interface StoreOptions {
  readonly workers: number;
  readonly maxMemory: number;
  readonly log: CommitLog;
  /** The store has broken, and nothing that waits on it will end. The process must exit. */
  readonly onFailure: (cause: Error) => void;
  /** Entries a node. Tests lower it to get deep trees from few keys. */
  readonly nodeCapacity?: number;
}

export interface StoreStats {
  readonly revision: number;
  readonly entries: number;
  readonly workers: number;
  readonly memory: {
    readonly usedBytes: number;
    readonly residentBytes: number;
    readonly limitBytes: number;
  };
  readonly partitions: readonly PartitionUsage[];
  readonly reads: ReadCounters;
}

export class Store {
  readonly partitions: Partitions;
  readonly pipeline: Pipeline;
  readonly reads: Reads;
  readonly writes: Sequencer;
  readonly lookahead: Lookahead;
  /** For requests that have no lane of the lookahead. */
  readonly reader: Reader;
  readonly #options: StoreOptions;
  readonly #pool: WorkerPool;
  readonly #budget: MemoryBudget;
  /** Why requests are refused, or null while they are served. */
  #refusal: BtkvError | null = new BtkvError('unavailable', 'the server is starting');

  constructor(options: StoreOptions) {
    const partitions = Partitions.create(
      options.workers,
      reservationFor(options.maxMemory),
      options.nodeCapacity,
    );
    const counters = { retries: 0, fallbacks: 0 };
    this.#options = options;
    this.#pool = new WorkerPool(partitions);
    this.#budget = new MemoryBudget(partitions.trees, options.maxMemory);
    this.partitions = partitions;
    this.pipeline = new Pipeline(partitions, this.#pool, options.log, {
      published: () => this.#budget.measure(),
      failed: (cause) => this.#fail(cause),
    });
    this.reader = new Reader(partitions, counters);
    this.lookahead = new Lookahead(partitions, counters);
    this.reads = new Reads(this.pipeline, this.#pool, this.reader);
    this.writes = new Sequencer(partitions, this.pipeline, this.#budget);
  }

  async start(): Promise<void> {
    await this.#pool.start((cause) => this.#fail(cause));
    this.#refusal = null;
  }

  /** Every request for data calls this first, and again after it was parked. */
  checkAvailable(): void {
    if (this.#refusal !== null) throw this.#refusal;
  }

  /** Runs one of `reads`, for a caller that can wait. */
  read<T>(attempt: () => T | undefined): Promise<T> {
    return this.pipeline.retry(() => {
      this.checkAvailable();
      return attempt();
    });
  }

  /** Runs one of `writes`, for a caller that can wait. It settles when the result may be told. */
  write<T>(attempt: () => T | undefined): Promise<T> {
    return this.pipeline.retry<T>(() => {
      this.checkAvailable();
      const result = attempt();
      return result === undefined ? undefined : this.#settled().then(() => result);
    });
  }

  stats(): StoreStats {
    const { partitions, usedBytes, residentBytes, limitBytes } = this.#budget;
    return {
      revision: this.pipeline.published,
      entries: partitions.reduce((sum, { entries }) => sum + entries, 0),
      workers: partitions.length,
      memory: { usedBytes, residentBytes, limitBytes },
      partitions,
      reads: { ...this.reader.counters },
    };
  }

  /** Refuses new requests, finishes the writes in flight, and stops the workers and the log. */
  async close(): Promise<void> {
    this.#refusal = new BtkvError('unavailable', 'the server is stopping');
    while (this.pipeline.outcome !== null) await this.#settled().catch(() => {});
    await this.#pool.close();
    await this.#options.log.close();
  }

  #settled(): Promise<void> {
    return new Promise((resolve, reject) => {
      const outcome = this.pipeline.outcome;
      if (outcome === null) resolve();
      else outcome.onSettled((error) => (error === null ? resolve() : reject(error)));
    });
  }

  #fail(cause: Error): void {
    this.#refusal = new BtkvError('unavailable', 'the server has failed and is stopping');
    this.#options.onFailure(cause);
  }
}
