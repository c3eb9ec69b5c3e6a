import type { ByteWriter } from './byte-writer.js';
import { msgpackToJson } from './convert.js';
import { type Entry, Kind, NEVER } from './entry.js';
import type { EntryFormat, PageInfo } from './entry-format.js';
import { Char } from './json-reader.js';
import { writeBase64String, writeJsonString, writeOnOneLine } from './json-writer.js';
import type { Slice } from './slice.js';
import { isText } from './utf8.js';

/** Writes `"name":"text"`, or `"nameBase64":"…"` for bytes that are not to be taken as text. */
export function writeBytesField(out: ByteWriter, name: string, bytes: Slice, asText = isText(bytes)): void {
  out.byte(Char.Quote);
  out.ascii(name);
  out.ascii(asText ? '":' : 'Base64":');
  if (asText) writeJsonString(out, bytes);
  else writeBase64String(out, bytes);
}

function writeValueField(out: ByteWriter, { value, kind }: Entry): void {
  if (kind === Kind.Text || kind === Kind.Bytes) {
    writeBytesField(out, 'value', value, kind === Kind.Text && isText(value));
    return;
  }
  out.ascii('"value":');
  if (kind === Kind.Json) writeOnOneLine(out, value);
  else msgpackToJson(out, value);
}

/** Entries as HTTP sends them. Each is on one line. */
export class JsonEntries implements EntryFormat {
  entry(out: ByteWriter, entry: Entry, keysOnly: boolean): void {
    out.byte(Char.OpenObject);
    writeBytesField(out, 'key', entry.key);
    if (!keysOnly) {
      out.byte(Char.Comma);
      writeValueField(out, entry);
    }
    out.ascii(`,"version":${entry.version}`);
    if (entry.expiresAt !== NEVER) out.ascii(`,"expiresAt":${entry.expiresAt}`);
    out.byte(Char.CloseObject);
  }

  beginPage(out: ByteWriter): number {
    out.ascii('{"entries":[');
    return 0;
  }

  pageEntry(out: ByteWriter, entry: Entry, keysOnly: boolean, index: number): void {
    if (index > 0) out.byte(Char.Comma);
    this.entry(out, entry, keysOnly);
  }

  endPage(out: ByteWriter, _begun: number, { cursor, revision }: PageInfo): void {
    out.ascii(`],"cursor":${JSON.stringify(cursor)},"revision":${revision}}\n`);
  }
}

/** Pages as bare lines, which join into one stream. */
export class JsonLines extends JsonEntries {
  override beginPage(): number {
    return 0;
  }

  override pageEntry(out: ByteWriter, entry: Entry, keysOnly: boolean): void {
    this.entry(out, entry, keysOnly);
    out.byte(Char.Newline);
  }

  override endPage(): void {}
}
