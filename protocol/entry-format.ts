import type { ByteWriter } from './byte-writer.js';
import type { Entry } from './entry.js';

/** What a page says besides its entries. */
export interface PageInfo {
  readonly count: number;
  readonly cursor: string | null;
  readonly revision: number;
}

/**
 * One way to write entries. It may be handed garbage by a speculative read: then it may throw or write
 * nonsense, but must end.
 */
export interface EntryFormat {
  entry(out: ByteWriter, entry: Entry, keysOnly: boolean): void;
  /** Writes what comes before a page's entries. What it returns is handed to `endPage`. */
  beginPage(out: ByteWriter): number;
  /** Writes an entry as the page's `index`th. */
  pageEntry(out: ByteWriter, entry: Entry, keysOnly: boolean, index: number): void;
  endPage(out: ByteWriter, begun: number, page: PageInfo): void;
}
