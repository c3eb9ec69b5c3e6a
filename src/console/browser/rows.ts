/** What the table says of a page. */

import { type Entries, type Entry, isMsgpack, type Page } from './entries.js';
import { decodeText, escapeJson, spell } from './spelling.js';
import { formatBytes, formatEntries, formatExpiry } from './units.js';

const PREVIEW_LENGTH = 200;
/** Larger MessagePack is not fetched a second time for the sake of one line. */
const CONVERTED_BYTES = 16 * 1024;

export interface Row {
  readonly type: 'prefix' | 'entry';
  readonly key: Uint8Array;
  /** The columns after the key. */
  readonly cells: readonly string[];
}

function compareKeys({ key: a }: Row, { key: b }: Row): number {
  const at = a.findIndex((byte, i) => byte !== b[i]);
  return at < 0 ? a.length - b.length : a[at] - (b[at] ?? -1);
}

async function preview(entries: Entries, entry: Entry): Promise<string> {
  const { kind, value } = entry;
  const converted =
    isMsgpack(kind) && value.length <= CONVERTED_BYTES ? await entries.asJson(entry.key) : null;
  const json = kind === 'json' ? decodeText(value) : converted;
  return json === null ? spell(value.subarray(0, PREVIEW_LENGTH)) : escapeJson(json.slice(0, PREVIEW_LENGTH));
}

/** Prefixes and entries together, in key order. */
export async function rowsOf(entries: Entries, page: Page): Promise<Row[]> {
  const prefixRows = page.prefixes.map(async (prefix): Promise<Row> => {
    const cells = [formatEntries(await entries.count(prefix)), '', '', '', ''];
    return { type: 'prefix', key: prefix, cells };
  });
  const entryRows = page.entries.map(async (entry): Promise<Row> => {
    const { key, kind, value, version, expiresAt } = entry;
    const cells = [
      await preview(entries, entry),
      kind,
      formatBytes(value.length),
      String(version),
      formatExpiry(expiresAt),
    ];
    return { type: 'entry', key, cells };
  });
  return (await Promise.all([...prefixRows, ...entryRows])).sort(compareKeys);
}
