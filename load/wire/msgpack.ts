/** The MessagePack that the dialects of btkv and Tarantool share. */

import { headerBytes, Marker, sizeAt, Type, typeOf } from '../../protocol/msgpack-format.js';
import type { Dataset } from './dataset.js';
import { Field, PARTIAL, type Part, type Reply } from './dialect.js';

export const array = (length: number): Part => [Marker.FixArray + length];
export const map = (pairs: number): Part => [Marker.FixMap + pairs];
export const word = (text: string): Part => [Marker.FixStr + text.length, ...Buffer.from(text)];
export const uint16 = (number: number): Part => [Marker.Uint16, number >> 8, number & 0xff];

export const SLOT: readonly Part[] = [[Marker.Uint16], Field.Slot];

export function keyParts({ keyBytes }: Dataset, field = Field.Key): Part[] {
  return [keyBytes < 32 ? [Marker.FixStr + keyBytes] : [Marker.Str8, keyBytes], field];
}

export function valueParts({ valueBytes: bytes }: Dataset): Part[] {
  return [bytes < 256 ? [Marker.Bin8, bytes] : [Marker.Bin8 + 1, bytes >> 8, bytes & 0xff], Field.Value];
}

/** The end of the header at `at`, or `PARTIAL` if it is cut off or `at` is `PARTIAL` itself. */
export function afterHeader(view: DataView, at: number, end: number): number {
  if (at === PARTIAL || at >= end) return PARTIAL;
  const after = at + headerBytes(view.getUint8(at));
  return after > end ? PARTIAL : after;
}

/** The end of a value that is no array or map, or `PARTIAL` as above. */
export function afterScalar(view: DataView, at: number, end: number): number {
  const payload = afterHeader(view, at, end);
  if (payload === PARTIAL) return PARTIAL;
  const after = payload + sizeAt(view, at, view.getUint8(at));
  return after > end ? PARTIAL : after;
}

/** Reads a key and the value after it into `reply`, and returns their end or `PARTIAL`. */
export function readPair(data: Dataset, view: DataView, at: number, end: number, reply: Reply): number {
  const { keyBytes, valueBytes } = data;
  const bin = at + 1 + keyBytes;
  const after = bin + 2 + valueBytes;
  // The usual entry, a short str and a short bin, is read without tables, in half the time.
  if (
    after <= end &&
    keyBytes < 32 &&
    valueBytes < 256 &&
    view.getUint8(at) === Marker.FixStr + keyBytes &&
    view.getUint16(bin) === (Marker.Bin8 << 8) + valueBytes
  ) {
    reply.add(data.indexOfKey(view, at + 1, keyBytes), data.indexOfValue(view, bin + 2, valueBytes));
    return after;
  }
  const keyEnd = afterScalar(view, at, end);
  const valueEnd = afterScalar(view, keyEnd, end);
  if (valueEnd === PARTIAL) return PARTIAL;
  const key = at + headerBytes(view.getUint8(at));
  const value = keyEnd + headerBytes(view.getUint8(keyEnd));
  reply.add(data.indexOfKey(view, key, keyEnd - key), data.indexOfValue(view, value, valueEnd - value));
  return valueEnd;
}

/** A whole unsigned integer or boolean, as a number. */
export function numberAt(view: DataView, at: number): number {
  const marker = view.getUint8(at);
  if (marker < Marker.FixMap) return marker;
  if (typeOf(marker) === Type.Boolean) return marker - Marker.False;
  if (marker === Marker.Uint8) return view.getUint8(at + 1);
  if (marker === Marker.Uint16) return view.getUint16(at + 1);
  if (marker === Marker.Uint32) return view.getUint32(at + 1);
  if (marker === Marker.Uint64) return view.getUint32(at + 1) * 2 ** 32 + view.getUint32(at + 5);
  throw new Error(`a result that starts with 0x${marker.toString(16)} is no count, version or boolean`);
}
