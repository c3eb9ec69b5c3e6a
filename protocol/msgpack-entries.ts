import type { ByteWriter } from './byte-writer.js';
import { jsonToMsgpack } from './convert.js';
import { type Entry, Kind, NEVER } from './entry.js';
import type { EntryFormat, PageInfo } from './entry-format.js';
import { Marker } from './msgpack-format.js';
import {
  beginContainer,
  endContainer,
  writeBin,
  writeStr,
  writeString,
  writeUint,
} from './msgpack-writer.js';
import type { Slice } from './slice.js';
import { isText } from './utf8.js';

/** Entries as the socket protocol sends them. */
export class MsgpackEntries implements EntryFormat {
  readonly #keysAsBin: boolean;

  constructor(keysAsBin: boolean) {
    this.#keysAsBin = keysAsBin;
  }

  key(out: ByteWriter, key: Slice): void {
    if (this.#keysAsBin || !isText(key)) writeBin(out, key);
    else writeStr(out, key);
  }

  entry(out: ByteWriter, entry: Entry, keysOnly: boolean): void {
    out.byte(Marker.FixArray + 4);
    this.key(out, entry.key);
    if (keysOnly) out.byte(Marker.Nil);
    else if (entry.kind === Kind.Text) writeStr(out, entry.value);
    else if (entry.kind === Kind.Bytes) writeBin(out, entry.value);
    else if (entry.kind === Kind.Json) jsonToMsgpack(out, entry.value);
    else out.slice(entry.value);
    writeUint(out, entry.version);
    if (entry.expiresAt === NEVER) out.byte(Marker.Nil);
    else writeUint(out, entry.expiresAt);
  }

  beginPage(out: ByteWriter): number {
    out.byte(Marker.FixMap + 3);
    writeString(out, 'entries');
    return beginContainer(out);
  }

  pageEntry(out: ByteWriter, entry: Entry, keysOnly: boolean): void {
    this.entry(out, entry, keysOnly);
  }

  endPage(out: ByteWriter, begun: number, page: PageInfo): void {
    endContainer(out, begun, Marker.Array32, page.count);
    writeString(out, 'cursor');
    if (page.cursor === null) out.byte(Marker.Nil);
    else writeString(out, page.cursor);
    writeString(out, 'revision');
    writeUint(out, page.revision);
  }
}
