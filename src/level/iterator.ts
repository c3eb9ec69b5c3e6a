import { AbstractIterator } from 'abstract-level';
import type { Bounds } from '../../protocol/bounds.js';
import type { Client, Entry } from '../client/client.js';
import { type Data, type Format, inFormat, isWithin, type Keyspace } from './keyspace.js';

/** What abstract-level gives `_iterator`. */
export interface IteratorOptions extends Bounds<Data> {
  readonly reverse: boolean;
  readonly keys: boolean;
  readonly values: boolean;
  readonly keyEncoding: Format;
  readonly valueEncoding: Format;
  readonly signal?: AbortSignal;
}

type Pair = [Data | undefined, Data | undefined];

/** Pages start small, for those who seek and read a few entries, and grow for those who read on. */
const FIRST_PAGE_ENTRIES = 16;
const MOST_PAGE_ENTRIES = 1000;

export class PagedIterator<Database> extends AbstractIterator<Database, Data, Data> {
  readonly #client: Client;
  readonly #keyspace: Keyspace;
  readonly #options: IteratorOptions;
  readonly #range: Bounds;
  /** The range, from the last seek on. */
  #bounds: Bounds;
  /** Undefined before the first page, and null after the last. */
  #cursor: string | null | undefined;
  /** Fetched and not yet read, with the next one last. */
  #unread: Entry[] = [];
  #pageEntries = FIRST_PAGE_ENTRIES;

  constructor(database: Database, client: Client, keyspace: Keyspace, options: IteratorOptions) {
    super(database, options);
    this.#client = client;
    this.#keyspace = keyspace;
    this.#options = options;
    this.#range = keyspace.toBounds(options);
    this.#bounds = this.#range;
  }

  protected async _next(): Promise<Pair | undefined> {
    return (await this._nextv(1))[0];
  }

  protected async _nextv(size: number): Promise<Pair[]> {
    if (this.#unread.length === 0 && this.#cursor !== null) await this.#fetch(size);
    const { keys, values, keyEncoding, valueEncoding } = this.#options;
    return this.#unread
      .splice(-size)
      .reverse()
      .map((entry) => [
        keys ? this.#keyspace.keyOf(entry, keyEncoding) : undefined,
        values ? inFormat(entry.value, valueEncoding) : undefined,
      ]);
  }

  protected async _all(): Promise<Pair[]> {
    const pairs: Pair[] = [];
    for (let left = this.limit - this.count; left > 0; ) {
      const batch = await this._nextv(Math.min(left, MOST_PAGE_ENTRIES));
      if (batch.length === 0) break;
      pairs.push(...batch);
      left -= batch.length;
    }
    return pairs;
  }

  protected _seek(target: Data): void {
    const key = this.#keyspace.toKey(target);
    this.#bounds = { ...this.#range, [this.#options.reverse ? 'lte' : 'gte']: key };
    this.#cursor = isWithin(key, this.#range) ? undefined : null;
    this.#unread = [];
    this.#pageEntries = FIRST_PAGE_ENTRIES;
  }

  async #fetch(wanted: number): Promise<void> {
    const { reverse, values, signal } = this.#options;
    const limit = Math.min(Math.max(wanted, this.#pageEntries), MOST_PAGE_ENTRIES, this.limit - this.count);
    const options = { ...this.#bounds, reverse, limit, keysOnly: !values, cursor: this.#cursor };
    const { entries, cursor } = await this.#client.range({ ...options, signal }).catch((cause) => {
      if (!signal?.aborted) throw cause;
      throw Object.assign(new Error('Operation has been aborted', { cause }), {
        name: 'AbortError',
        code: 'LEVEL_ABORTED',
      });
    });
    this.#unread = entries.reverse();
    this.#cursor = cursor;
    this.#pageEntries = limit * 4;
  }
}
