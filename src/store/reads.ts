/**
 * Reads of the published state, for the main thread. They see one revision across all partitions.
 * A method that returns undefined has lost to the writers twice and written nothing: park and call it again.
 */

import { ByteWriter } from '../../protocol/byte-writer.js';
import type { EntryFormat } from '../../protocol/entry-format.js';
import { LIMITS } from '../../protocol/limits.js';
import type { NearestOptions } from '../../protocol/requests.js';
import type { Slice } from '../../protocol/slice.js';
import { checkBounds, checkKey } from './checks.js';
import { FORMATS, type FormatName } from './formats.js';
import type { Job } from './mailbox.js';
import { type EncodedPage, type Page, readPage } from './page.js';
import type { Pipeline } from './pipeline.js';
import type { RangeQuery } from './range-query.js';
import type { Reader } from './reader.js';
import { INLINE_PAGE_BYTES, INLINE_PAGE_ENTRIES, STREAM_PAGE_BYTES } from './tuning.js';
import type { WorkerPool } from './worker-pool.js';

type EntryWriter = Pick<EntryFormat, 'entry'>;

export class Reads {
  readonly #pipeline: Pipeline;
  readonly #pool: WorkerPool;
  readonly #reader: Reader;

  constructor(pipeline: Pipeline, pool: WorkerPool, reader: Reader) {
    this.#pipeline = pipeline;
    this.#pool = pool;
    this.#reader = reader;
  }

  /** Writes the key's entry to `out`. Returns whether there is one. */
  get(reader: Reader, key: Slice, format: EntryWriter, out: ByteWriter): boolean | undefined {
    checkKey(key);
    return this.#read(reader, out, () => {
      const entry = reader.get(key);
      if (entry !== null) format.entry(out, entry, false);
      return entry !== null;
    });
  }

  /** Writes the entry after `key` to `out`, or the one before it in `reverse`. Returns whether there is one. */
  nearest(
    reader: Reader,
    key: Slice | null,
    reverse: boolean,
    options: NearestOptions,
    format: EntryWriter,
    out: ByteWriter,
  ): boolean | undefined {
    if (key !== null) checkKey(key);
    if (options.prefix !== undefined) checkBounds(options);
    return this.#read(reader, out, () => {
      const entry = reader.nearest(key, reverse, options);
      if (entry !== null) format.entry(out, entry, false);
      return entry !== null;
    });
  }

  /** Writes a small page to `out`. A large one is left to a worker, and comes later in bytes of its own. */
  page(query: RangeQuery, format: FormatName, out: ByteWriter): Page | Promise<EncodedPage> | undefined {
    if (query.limit <= INLINE_PAGE_ENTRIES) {
      const reader = this.#reader;
      const length = out.length;
      const page = this.#read(reader, out, () =>
        readPage(reader, query, FORMATS[format], out, INLINE_PAGE_BYTES),
      );
      if (page !== null) return page;
      out.length = length;
    }
    return this.#onWorker({ query, format });
  }

  /** Like `page`, for callers that can wait. */
  async encodedPage(query: RangeQuery, format: FormatName): Promise<EncodedPage> {
    const out = new ByteWriter();
    const page = await this.#pipeline.retry(() => this.page(query, format, out));
    return { bytes: out.written(), ...page };
  }

  /** All of a range, up to the query's limit, in pages that each have their own revision. */
  async *pages(query: RangeQuery, format: FormatName): AsyncGenerator<EncodedPage, void> {
    let { position, limit: left } = query;
    do {
      const limit = Math.min(left, LIMITS.pageEntries);
      const page = await this.encodedPage({ ...query, position, limit, maxBytes: STREAM_PAGE_BYTES }, format);
      yield page;
      position = page.position;
      left -= page.count;
    } while (position !== null && left > 0);
  }

  /** Resolves once the main thread has seen a revision published that a worker has already read. */
  async published(revision: number): Promise<void> {
    await this.#pipeline.retry(() => this.#pipeline.published >= revision || undefined);
  }

  /** With no round under way there is nothing to speculate about. */
  #read<T>(reader: Reader, out: ByteWriter, read: () => T): T | undefined {
    return this.#pipeline.applying ? reader.attempt(out, read) : read();
  }

  async #onWorker(job: Job): Promise<EncodedPage> {
    const run = async (): Promise<EncodedPage | undefined> => {
      const { page, counters } = await this.#pool.run(job);
      this.#reader.counters.retries += counters.retries;
      this.#reader.counters.fallbacks += counters.fallbacks;
      return page;
    };
    const page = (await run()) ?? (await this.#pipeline.locked(run));
    if (page === undefined) throw new Error('a read failed under the lock');
    return page;
  }
}
