/** JSON to MessagePack and back, with 64-bit integers exact. protocol/README.md lists the spellings. */

import type { ByteWriter } from './byte-writer.js';
import { Char, JsonReader, startsNumber } from './json-reader.js';
import { writeBase64String, writeJsonString } from './json-writer.js';
import { Marker, Type } from './msgpack-format.js';
import { checkNesting, MsgpackReader } from './msgpack-reader.js';
import {
  beginContainer,
  endContainer,
  writeBoolean,
  writeFloat,
  writeInteger,
  writeString,
} from './msgpack-writer.js';
import { Slice } from './slice.js';
import { isText } from './utf8.js';

export function jsonToMsgpack(out: ByteWriter, json: Slice): void {
  const reader = new JsonReader(json);
  const convertName = (): void => writeString(out, reader.string());
  const convert = (depth: number): void => {
    const char = reader.peek();
    if (char === Char.OpenArray || char === Char.OpenObject) {
      checkNesting(depth);
      const header = beginContainer(out);
      const convertInner = (): void => convert(depth + 1);
      if (char === Char.OpenArray) endContainer(out, header, Marker.Array32, reader.array(convertInner));
      else endContainer(out, header, Marker.Map32, reader.object(convertName, convertInner));
    } else if (char === Char.Quote) {
      writeString(out, reader.string());
    } else if (startsNumber(char)) {
      const number = reader.number();
      if (typeof number === 'bigint') writeInteger(out, number);
      else writeFloat(out, number);
    } else {
      const literal = reader.literal();
      if (literal === null) out.byte(Marker.Nil);
      else writeBoolean(out, literal);
    }
  };
  convert(0);
}

export function msgpackToJson(out: ByteWriter, msgpack: Slice): void {
  const reader = new MsgpackReader();
  const pairLists = new Set<number>();
  findPairLists(reader.open(msgpack), pairLists, 0);
  writeAsJson(out, reader.open(msgpack), pairLists, 0);
}

const payload = new Slice();

/** Collects where the maps start that have a key JSON cannot hold. Returns whether the value could be a key. */
function findPairLists(reader: MsgpackReader, found: Set<number>, depth: number): boolean {
  const start = reader.at;
  const type = reader.next();
  if (type < Type.Array) return type === Type.Str && isText(reader.payload(payload));
  checkNesting(depth);
  for (let left = reader.size; left > 0; left--) {
    if (type === Type.Map && !findPairLists(reader, found, depth + 1)) found.add(start);
    findPairLists(reader, found, depth + 1);
  }
  return false;
}

function writeAsJson(out: ByteWriter, reader: MsgpackReader, pairLists: Set<number>, depth: number): void {
  const asPairs = pairLists.has(reader.at);
  const type = reader.next();
  if (type < Type.Array) {
    writeScalar(out, reader, type);
    return;
  }
  checkNesting(depth);
  out.ascii(type === Type.Array ? '[' : asPairs ? '{"$map":[' : '{');
  for (let i = 0, size = reader.size; i < size; i++) {
    if (i > 0) out.byte(Char.Comma);
    if (asPairs) out.byte(Char.OpenArray);
    if (type === Type.Map) {
      writeAsJson(out, reader, pairLists, depth + 1);
      out.byte(asPairs ? Char.Comma : Char.Colon);
    }
    writeAsJson(out, reader, pairLists, depth + 1);
    if (asPairs) out.byte(Char.CloseArray);
  }
  out.ascii(type === Type.Array ? ']' : asPairs ? ']}' : '}');
}

function writeScalar(out: ByteWriter, reader: MsgpackReader, type: Type): void {
  if (type === Type.Nil) {
    out.ascii('null');
  } else if (type === Type.Boolean) {
    out.ascii(String(reader.marker === Marker.True));
  } else if (type === Type.Integer || type === Type.Float) {
    const number = reader.number();
    const finite = typeof number === 'bigint' || Number.isFinite(number);
    out.ascii(Object.is(number, -0) ? '-0' : finite ? String(number) : `{"$float":"${number}"}`);
  } else if (type === Type.Ext) {
    const { view, start, length } = reader.payload(payload);
    out.ascii(`{"$ext":{"type":${view.getInt8(start)},"data":`);
    writeBase64String(out, payload.set(view, start + 1, length - 1));
    out.ascii('}}');
  } else if (type === Type.Str && isText(reader.payload(payload))) {
    writeJsonString(out, payload);
  } else {
    out.ascii(type === Type.Str ? '{"$str":' : '{"$bin":');
    writeBase64String(out, reader.payload(payload));
    out.byte(Char.CloseObject);
  }
}
