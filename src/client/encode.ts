/** JavaScript values as MessagePack. What would not come back as it went in is refused, not altered. */

import type { ByteWriter } from '../../protocol/byte-writer.js';
import { badRequest } from '../../protocol/errors.js';
import { Marker } from '../../protocol/msgpack-format.js';
import { checkNesting } from '../../protocol/msgpack-reader.js';
import {
  beginContainer,
  endContainer,
  writeArrayHeader,
  writeBin,
  writeBoolean,
  writeFloat,
  writeInteger,
  writeString,
} from '../../protocol/msgpack-writer.js';
import { Slice } from '../../protocol/slice.js';
import { Extension, toTimestamp } from './extension.js';

const EXT_32 = Marker.Ext8 + 2;

/** A value's type for a message, such as "a Set". */
export function describe(value: unknown): string {
  if (value === undefined || value === null) return String(value);
  const name = typeof value === 'object' ? Object.prototype.toString.call(value).slice(8, -1) : typeof value;
  return `${/^[aeio]/i.test(name) ? 'an' : 'a'} ${name}`;
}

function isRecord(value: unknown): value is object {
  return Object.prototype.toString.call(value) === '[object Object]';
}

export function checkObject<Value>(name: string, value: Value): Value {
  if (isRecord(value)) return value;
  throw badRequest(`${name} must be an object, not ${describe(value)}`);
}

export function checkText(text: string): string {
  if (text.isWellFormed()) return text;
  throw badRequest('a string has a lone surrogate, which UTF-8 cannot hold');
}

function writeExtension(out: ByteWriter, { type, data }: Extension): void {
  const at = out.claim(6);
  out.view.setUint8(at, EXT_32);
  out.view.setUint32(at + 1, data.length);
  out.view.setInt8(at + 5, type);
  out.bytes(data);
}

function writeMap(out: ByteWriter, pairs: Iterable<[unknown, unknown]>, depth: number): void {
  checkNesting(depth);
  const at = beginContainer(out);
  let size = 0;
  for (const [name, field] of pairs) {
    if (field === undefined) continue;
    writeValue(out, name, depth + 1);
    writeValue(out, field, depth + 1);
    size++;
  }
  endContainer(out, at, Marker.Map32, size);
}

function writeObject(out: ByteWriter, value: unknown, depth: number): void {
  if (Array.isArray(value)) {
    checkNesting(depth);
    writeArrayHeader(out, value.length);
    for (const item of value) writeValue(out, item ?? null, depth + 1);
  } else if (value instanceof Uint8Array) writeBin(out, Slice.of(value));
  else if (value instanceof Map) writeMap(out, value, depth);
  else if (value instanceof Date) writeExtension(out, toTimestamp(value));
  else if (value instanceof Extension) writeExtension(out, value);
  else if (isRecord(value)) writeMap(out, Object.entries(value), depth);
  else throw badRequest(`${describe(value)} cannot be stored`);
}

/** As in JSON, an undefined field is left out and an undefined item is null. `depth` counts towards the nesting limit. */
export function writeValue(out: ByteWriter, value: unknown, depth = 0): void {
  if (typeof value === 'string') {
    writeString(out, checkText(value));
  } else if (typeof value === 'number') {
    if (Number.isSafeInteger(value) && !Object.is(value, -0)) writeInteger(out, value);
    else writeFloat(out, value);
  } else if (typeof value === 'bigint') {
    if (value < -(2n ** 63n) || value >= 2n ** 64n) throw badRequest('a bigint must fit 64 bits');
    writeInteger(out, value);
  } else if (typeof value === 'boolean') writeBoolean(out, value);
  else if (value === null) out.byte(Marker.Nil);
  else writeObject(out, value, depth);
}
