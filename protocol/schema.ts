/** What requests may say, as data. One description drives the parsing on both protocols. */

import type { Kind } from './entry.js';
import { badRequest, quote } from './errors.js';
import type { Slice } from './slice.js';

/** A value to store. Its bytes borrow from the request. */
export interface Value {
  readonly bytes: Slice;
  readonly kind: Kind;
}

interface Scalars {
  bytes: Uint8Array;
  string: string;
  boolean: boolean;
  /** From 0 to 2^53 - 1. */
  natural: number;
}

export interface Field {
  readonly type: keyof Scalars;
  /** What it means, for the API's reference. */
  readonly about: string;
}

export type Fields = Readonly<Record<string, Field>>;
export type Parsed<F extends Fields> = { -readonly [Name in keyof F]?: Scalars[F[Name]['type']] };

/** A request's encoding. Each method reads the next value, and refuses another type by `name`. */
export interface Source {
  /** Moves past the next value if it is null. */
  takeNull(): boolean;
  readBytes(name: string): Uint8Array;
  readString(name: string): string;
  readBoolean(name: string): boolean;
  readNumber(name: string): number | bigint;
  /** Calls `readField` for each name, which must read that name's value. */
  readMap(name: string, readField: (field: string) => void): void;
}

function readField(source: Source, name: string, field: Field): unknown {
  switch (field.type) {
    case 'bytes':
      return source.readBytes(name);
    case 'string':
      return source.readString(name);
    case 'boolean':
      return source.readBoolean(name);
    case 'natural': {
      const number = source.readNumber(name);
      if (Number.isSafeInteger(number) && number >= 0) return number;
      throw badRequest(`${name} must be a whole number from 0 to 2^53 - 1`);
    }
  }
}

/** Reads a map of `fields`. A null counts as left out. An unknown or repeated name is refused. */
export function readFields<F extends Fields>(source: Source, what: string, fields: F): Parsed<F> {
  const parsed: Record<string, unknown> = {};
  source.readMap(what, (name) => {
    if (!Object.hasOwn(fields, name)) {
      const known = Object.keys(fields).join(', ') || 'none';
      throw badRequest(`unknown name ${quote(name)} in ${what}; the known ones are: ${known}`);
    }
    if (Object.hasOwn(parsed, name)) throw badRequest(`${quote(name)} is repeated in ${what}`);
    parsed[name] = source.takeNull() ? undefined : readField(source, name, fields[name]);
  });
  return parsed as Parsed<F>;
}
