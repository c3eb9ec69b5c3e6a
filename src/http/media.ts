/** How a value's kind and HTTP's media types map to each other. */

import type { ByteWriter } from '../../protocol/byte-writer.js';
import { msgpackToJson } from '../../protocol/convert.js';
import { type Entry, Kind, NEVER } from '../../protocol/entry.js';
import type { Slice } from '../../protocol/slice.js';
import { isText } from '../../protocol/utf8.js';
import { checkKind } from '../store/checks.js';

export const JSON_TYPE = 'application/json';
export const NDJSON_TYPE = 'application/x-ndjson';
export const MSGPACK_TYPE = 'application/msgpack';
export const BYTES_TYPE = 'application/octet-stream';
export const EVENTS_TYPE = 'text/event-stream';
export const TEXT_TYPE = 'text/plain; charset=utf-8';

function essence(mediaType: string): string {
  return mediaType.split(';', 1)[0].trim().toLowerCase();
}

/** Whether an Accept header asks for `type` by name. */
export function accepts(header: string | undefined, type: string): boolean {
  if (header === undefined || header === '*/*') return false;
  return header.split(',').some((item) => essence(item) === type && !/;\s*q=0(\.0*)?\s*$/i.test(item));
}

/** The kind of a body, which is refused if it is not what its type says. */
export function kindOfBody(contentType: string | undefined, body: Slice): Kind {
  switch (essence(contentType ?? '')) {
    case JSON_TYPE:
      return checkKind(body, Kind.Json);
    case MSGPACK_TYPE:
      return checkKind(body, Kind.MsgpackBody);
    case BYTES_TYPE:
      return Kind.Bytes;
    default:
      return isText(body) ? Kind.Text : Kind.Bytes;
  }
}

/** Writes a bare value as a response's body, and remembers what its headers need. */
export class ValueBody {
  type = BYTES_TYPE;
  version = 0;
  expiresAt = NEVER;
  /** Whether another Accept header would get another type. */
  varies = false;
  readonly #accept: string | undefined;

  constructor(accept: string | undefined) {
    this.#accept = accept;
  }

  entry(out: ByteWriter, { value, kind, version, expiresAt }: Entry): void {
    this.type = this.#typeOf(kind);
    this.version = version;
    this.expiresAt = expiresAt;
    this.varies = kind === Kind.Msgpack || kind === Kind.MsgpackBody;
    if (this.varies && this.type === JSON_TYPE) msgpackToJson(out, value);
    else out.slice(value);
  }

  #typeOf(kind: Kind): string {
    if (kind === Kind.Text) return TEXT_TYPE;
    if (kind === Kind.Json) return JSON_TYPE;
    if (kind === Kind.Bytes) return BYTES_TYPE;
    if (accepts(this.#accept, MSGPACK_TYPE)) return MSGPACK_TYPE;
    return kind === Kind.Msgpack || accepts(this.#accept, JSON_TYPE) ? JSON_TYPE : MSGPACK_TYPE;
  }
}
