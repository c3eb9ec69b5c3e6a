import type { Bounds } from './bounds.js';
import type { ByteWriter } from './byte-writer.js';
import { jsonToMsgpack } from './convert.js';
import { type Entry, KIND_NAMES, Kind, NEVER } from './entry.js';
import { type PageFormat, type PageInfo, type ResultFormat, Values } from './entry-format.js';
import { Marker } from './msgpack-format.js';
import {
  beginContainer,
  endContainer,
  writeArrayHeader,
  writeBin,
  writeBoolean,
  writeInteger,
  writeStr,
  writeString,
  writeUint,
} from './msgpack-writer.js';
import { Slice } from './slice.js';
import { isText } from './utf8.js';

function beginEvent(out: ByteWriter, type: string, field: string): void {
  out.byte(Marker.FixMap + 2);
  writeString(out, 'type');
  writeString(out, type);
  writeString(out, field);
}

/** Entries as the socket protocol sends them. */
export class MsgpackEntries implements PageFormat, ResultFormat {
  readonly #keysAsBin: boolean;

  constructor(keysAsBin: boolean) {
    this.#keysAsBin = keysAsBin;
  }

  entry(out: ByteWriter, entry: Entry, values: Values): void {
    out.byte(Marker.FixArray + (values === Values.Raw ? 5 : 4));
    this.#key(out, entry.key);
    if (values === Values.None) out.byte(Marker.Nil);
    else if (entry.kind === Kind.Bytes || values === Values.Raw) writeBin(out, entry.value);
    else if (entry.kind === Kind.Text) writeStr(out, entry.value);
    else if (entry.kind === Kind.Json) jsonToMsgpack(out, entry.value);
    else out.slice(entry.value);
    writeUint(out, entry.version);
    if (entry.expiresAt === NEVER) out.byte(Marker.Nil);
    else writeUint(out, entry.expiresAt);
    if (values === Values.Raw) writeString(out, KIND_NAMES[entry.kind]);
  }

  beginPage(out: ByteWriter): number {
    const start = out.claim(1);
    writeString(out, 'entries');
    beginContainer(out);
    return start;
  }

  pageEntry(out: ByteWriter, entry: Entry, values: Values): void {
    this.entry(out, entry, values);
  }

  endPage(
    out: ByteWriter,
    start: number,
    { entries, cursor, revision, prefixes, fingerprint }: PageInfo,
  ): void {
    out.view.setUint8(start, Marker.FixMap + 3 + (prefixes ? 1 : 0) + (fingerprint ? 1 : 0));
    endContainer(out, start + 2 + 'entries'.length, Marker.Array32, entries);
    writeString(out, 'cursor');
    if (cursor === null) out.byte(Marker.Nil);
    else writeString(out, cursor);
    writeString(out, 'revision');
    writeUint(out, revision);
    if (prefixes) {
      writeString(out, 'prefixes');
      writeArrayHeader(out, prefixes.length);
      for (const prefix of prefixes) this.#key(out, Slice.of(prefix));
    }
    if (fingerprint) {
      writeString(out, 'fingerprint');
      writeString(out, fingerprint);
    }
  }

  scalar(out: ByteWriter, value: number | bigint | boolean | null): void {
    if (value === null) out.byte(Marker.Nil);
    else if (typeof value === 'boolean') writeBoolean(out, value);
    else writeInteger(out, value);
  }

  beginList(out: ByteWriter, length: number): void {
    writeArrayHeader(out, length);
  }

  beginItem(): void {}

  endList(): void {}

  putEvent(out: ByteWriter, entry: Entry): void {
    beginEvent(out, 'put', 'entry');
    this.entry(out, entry, Values.Converted);
  }

  keyEvent(out: ByteWriter, type: string, key: Slice): void {
    beginEvent(out, type, 'key');
    this.#key(out, key);
  }

  rangeEvent(out: ByteWriter, range: Bounds): void {
    beginEvent(out, 'deleteRange', 'range');
    out.byte(Marker.FixMap + Object.keys(range).length);
    for (const [name, bound] of Object.entries(range)) {
      writeString(out, name);
      this.#key(out, Slice.of(bound));
    }
  }

  #key(out: ByteWriter, key: Slice): void {
    if (this.#keysAsBin || !isText(key)) writeBin(out, key);
    else writeStr(out, key);
  }
}
