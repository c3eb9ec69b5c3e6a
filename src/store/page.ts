/** Reading and encoding one page of a range. The main thread and the workers both do it with this. */

import { justAfter } from '../../protocol/bounds.js';
import type { ByteWriter } from '../../protocol/byte-writer.js';
import type { EntryFormat, PageInfo } from '../../protocol/entry-format.js';
import { Slice } from '../../protocol/slice.js';
import { encodeCursor } from './page-cursor.js';
import { type RangeQuery, remainder } from './range-query.js';
import type { Reader } from './reader.js';

export interface Page extends PageInfo {
  /** Where the next page starts, or null when nothing is left. */
  readonly position: Uint8Array | null;
}

export interface EncodedPage extends Page {
  readonly bytes: Uint8Array;
}

/** Speculative: run it in `reader.attempt`. Gives up, with null, when the page needs more than `budgetBytes`. */
export function readPage(
  reader: Reader,
  query: RangeQuery,
  format: EntryFormat,
  out: ByteWriter,
  budgetBytes: number,
): Page | null {
  const { bounds, reverse, limit, maxBytes, keysOnly, maxVersion = Number.POSITIVE_INFINITY } = query;
  const revision = reader.partitions.openAtRevision(reader.snapshot);
  const begun = format.beginPage(out);
  const last = new Slice();
  let count = 0;
  let bytes = 0;
  reader.open(remainder(query), reverse, limit + 1);
  let entry = reader.step();
  for (; entry !== null && count < limit; entry = reader.step()) {
    const { key, value } = entry;
    bytes += key.length + (keysOnly ? 0 : value.length);
    if (bytes > maxBytes && count > 0) break;
    if (bytes > budgetBytes) return null;
    if (entry.version <= maxVersion) format.pageEntry(out, entry, keysOnly, count);
    count++;
    last.set(key.view, key.start, key.length);
  }
  const position = entry === null ? null : reverse ? last.copy() : justAfter(last.borrow());
  const cursor = position === null ? null : encodeCursor({ bounds, reverse, position });
  const page = { count, revision, position, cursor };
  format.endPage(out, begun, page);
  return page;
}
