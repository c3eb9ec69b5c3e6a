import { Packr } from 'msgpackr';
import { ByteWriter } from './byte-writer.js';
import { Marker } from './msgpack-format.js';
import { Slice } from './slice.js';

/** Writes a marker and then `number` in one, two or four bytes. `marker8` is the first of three markers. */
function writeSized(out: ByteWriter, marker8: number, number: number): void {
  const at = out.claim(number < 0x100 ? 2 : number < 0x10000 ? 3 : 5);
  const view = out.view;
  if (number < 0x100) {
    view.setUint16(at, (marker8 << 8) | number);
  } else if (number < 0x10000) {
    view.setUint8(at, marker8 + 1);
    view.setUint16(at + 1, number);
  } else {
    view.setUint8(at, marker8 + 2);
    view.setUint32(at + 1, number);
  }
}

/** Writes a whole number from 0 to 2^53. */
export function writeUint(out: ByteWriter, number: number): void {
  if (number < Marker.FixMap) {
    out.byte(number);
  } else if (number < 2 ** 32) {
    writeSized(out, Marker.Uint8, number);
  } else {
    const at = out.claim(9);
    out.view.setUint8(at, Marker.Uint64);
    out.view.setUint32(at + 1, Math.floor(number / 2 ** 32));
    out.view.setUint32(at + 5, number >>> 0);
  }
}

/** Writes an integer from -2^63 to 2^64 - 1. */
export function writeInteger(out: ByteWriter, integer: number | bigint): void {
  if (integer >= 0 && integer <= Number.MAX_SAFE_INTEGER) {
    writeUint(out, Number(integer));
  } else if (integer < 0 && integer >= -32) {
    out.byte(Number(integer));
  } else if (integer < 0 && integer >= -(2 ** 31)) {
    const at = out.claim(5);
    out.view.setUint8(at, Marker.Int32);
    out.view.setInt32(at + 1, Number(integer));
  } else {
    const at = out.claim(9);
    out.view.setUint8(at, integer < 0 ? Marker.Int64 : Marker.Uint64);
    out.view.setBigUint64(at + 1, BigInt(integer));
  }
}

export function writeFloat(out: ByteWriter, number: number): void {
  const at = out.claim(9);
  out.view.setUint8(at, Marker.Float64);
  out.view.setFloat64(at + 1, number);
}

export function writeBoolean(out: ByteWriter, value: boolean): void {
  out.byte(value ? Marker.True : Marker.False);
}

function writeStrHeader(out: ByteWriter, length: number): void {
  if (length < 32) out.byte(Marker.FixStr + length);
  else writeSized(out, Marker.Str8, length);
}

export function writeStr(out: ByteWriter, bytes: Slice): void {
  writeStrHeader(out, bytes.length);
  out.slice(bytes);
}

export function writeString(out: ByteWriter, text: string): void {
  const length = Buffer.byteLength(text);
  writeStrHeader(out, length);
  if (length === text.length) out.ascii(text);
  else out.utf8(text);
}

export function writeBin(out: ByteWriter, bytes: Slice): void {
  writeSized(out, Marker.Bin8, bytes.length);
  out.slice(bytes);
}

export function writeArrayHeader(out: ByteWriter, length: number): void {
  if (length < 16) out.byte(Marker.FixArray + length);
  else endContainer(out, beginContainer(out), Marker.Array32, length);
}

/** Leaves room for the header of an array or map whose size is not yet known, and returns where it is. */
export function beginContainer(out: ByteWriter): number {
  return out.claim(5);
}

const MAX_SHIFTED_BYTES = 1024;

/** Fills in the header. A small container gets the short form; moving a large one is not worth four bytes. */
export function endContainer(
  out: ByteWriter,
  at: number,
  marker: Marker.Array32 | Marker.Map32,
  size: number,
): void {
  if (size < 16 && out.length - at <= MAX_SHIFTED_BYTES) {
    out.buffer.copyWithin(at + 1, at + 5, out.length);
    out.length -= 4;
    out.view.setUint8(at, (marker === Marker.Map32 ? Marker.FixMap : Marker.FixArray) + size);
  } else {
    out.view.setUint8(at, marker);
    out.view.setUint32(at + 1, size);
  }
}

const packr = new Packr({ useRecords: false, variableMapSize: true });

/** msgpackr would write integers beyond 32 bits as floats, and undefined as an extension. */
export function toPlain(value: unknown): unknown {
  if (typeof value === 'number')
    return Number.isSafeInteger(value) && (value | 0) !== value ? BigInt(value) : value;
  if (Array.isArray(value)) return value.map((item) => toPlain(item ?? null));
  if (typeof value !== 'object' || value === null || value instanceof Uint8Array) return value;
  const fields = Object.entries(value).filter(([, field]) => field !== undefined);
  return Object.fromEntries(fields.map(([name, field]) => [name, toPlain(field)]));
}

/** Writes plain data, such as statistics or an error. Never stored keys or values: it could alter them. */
export function writePlain(out: ByteWriter, value: unknown): void {
  out.bytes(packr.pack(toPlain(value)));
}

/** A method's name followed by its plain params: a request without its envelope. */
export function encodeCall(method: string, params: readonly unknown[]): Slice {
  const out = new ByteWriter();
  writeString(out, method);
  writePlain(out, params);
  return new Slice().set(out.view, 0, out.length);
}
