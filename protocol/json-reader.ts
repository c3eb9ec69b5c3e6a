import { badRequest } from './errors.js';
import { checkNesting } from './msgpack-reader.js';
import type { Slice } from './slice.js';
import { isText } from './utf8.js';

export const enum Char {
  Tab = 0x09,
  Newline = 0x0a,
  Return = 0x0d,
  Space = 0x20,
  Quote = 0x22,
  Plus = 0x2b,
  Comma = 0x2c,
  Minus = 0x2d,
  Dot = 0x2e,
  Zero = 0x30,
  Nine = 0x39,
  Colon = 0x3a,
  UpperE = 0x45,
  OpenArray = 0x5b,
  Backslash = 0x5c,
  CloseArray = 0x5d,
  LowerE = 0x65,
  LowerF = 0x66,
  LowerN = 0x6e,
  LowerT = 0x74,
  LowerU = 0x75,
  OpenObject = 0x7b,
  CloseObject = 0x7d,
  End = -1,
}

const ESCAPES = '"\\/bfnrt';
const HEX_DIGITS = '0123456789abcdefABCDEF';
/** Sign and digits of the longest 64-bit integer. */
const MAX_INTEGER_CHARS = 20;

/**
 * Reads JSON in place, one value at a time. Unlike `JSON.parse` it keeps 64-bit integers exact, keeps the order
 * and repeats of names, and can say which bytes a value was written as. Its input must be valid UTF-8.
 */
export class JsonReader {
  protected readonly bytes: Buffer;
  protected at = 0;

  constructor(input: Slice) {
    this.bytes = input.borrow();
  }

  /** The first character of the next value. */
  peek(): number {
    for (; ; this.at++) {
      const char = this.#char();
      if (char !== Char.Space && char !== Char.Newline && char !== Char.Return && char !== Char.Tab)
        return char;
    }
  }

  /** Reads true, false or null. */
  literal(): boolean | null {
    const char = this.peek();
    const value = char === Char.LowerT ? true : char === Char.LowerF ? false : null;
    const text = String(value);
    for (let i = 0; i < text.length; i++) if (!this.#take(text.charCodeAt(i))) this.#fail('a value');
    return value;
  }

  string(): string {
    this.peek();
    const start = this.at;
    if (this.#skipString()) return JSON.parse(this.bytes.toString('utf8', start, this.at));
    return this.bytes.toString('utf8', start + 1, this.at - 1);
  }

  /** A number written as an integer that fits 64 bits is a bigint. Any other is a number. */
  number(): number | bigint {
    this.peek();
    const start = this.at;
    const isInteger = this.#skipNumber();
    const text = this.bytes.toString('latin1', start, this.at);
    if (!isInteger || text.length > MAX_INTEGER_CHARS || text === '-0') return Number(text);
    const integer = BigInt(text);
    return integer >= -(2n ** 63n) && integer < 2n ** 64n ? integer : Number(text);
  }

  /** Calls `readItem` at each element of an array, and returns how many there were. */
  array(readItem: () => void): number {
    return this.#sequence(Char.CloseArray, readItem);
  }

  /** Calls `readName` and then `readValue` at each member of an object, and returns how many there were. */
  object(readName: () => void, readValue: () => void): number {
    return this.#sequence(Char.CloseObject, () => {
      readName();
      this.peek();
      if (!this.#take(Char.Colon)) this.#fail('":"');
      readValue();
    });
  }

  skip(depth = 0): void {
    const char = this.peek();
    if (char === Char.OpenArray || char === Char.OpenObject) {
      checkNesting(depth);
      const skipInner = (): void => this.skip(depth + 1);
      if (char === Char.OpenArray) this.array(skipInner);
      else this.object(() => this.#skipString(), skipInner);
    } else if (char === Char.Quote) this.#skipString();
    else if (startsNumber(char)) this.#skipNumber();
    else this.literal();
  }

  /** Refuses anything but white space after the last value. */
  finish(): void {
    if (this.peek() !== Char.End) this.#fail('the end');
  }

  #char(): number {
    return this.at < this.bytes.length ? this.bytes[this.at] : Char.End;
  }

  #take(char: number): boolean {
    if (this.#char() !== char) return false;
    this.at++;
    return true;
  }

  #takeOneOf(chars: string, expected: string): void {
    if (!chars.includes(String.fromCharCode(this.#char()))) this.#fail(expected);
    this.at++;
  }

  #fail(expected: string): never {
    throw badRequest(`invalid JSON: expected ${expected} at byte ${this.at}`);
  }

  #sequence(close: Char, readItem: () => void): number {
    this.peek();
    this.at++;
    for (let count = 0; ; count++) {
      this.peek();
      if (this.#take(close)) return count;
      if (count > 0 && !this.#take(Char.Comma)) this.#fail(`"," or "${String.fromCharCode(close)}"`);
      readItem();
    }
  }

  /** Returns whether the string has an escape. */
  #skipString(): boolean {
    this.peek();
    if (!this.#take(Char.Quote)) this.#fail('a string');
    let escaped = false;
    while (!this.#take(Char.Quote)) {
      if (this.#char() < Char.Space) this.#fail('the end of the string');
      if (this.bytes[this.at++] !== Char.Backslash) continue;
      escaped = true;
      if (this.#take(Char.LowerU)) for (let i = 0; i < 4; i++) this.#takeOneOf(HEX_DIGITS, 'a hex digit');
      else this.#takeOneOf(ESCAPES, 'an escape');
    }
    return escaped;
  }

  /** Returns whether the number has neither a fraction nor an exponent. */
  #skipNumber(): boolean {
    this.#take(Char.Minus);
    if (!this.#take(Char.Zero)) this.#skipDigits();
    const end = this.at;
    if (this.#take(Char.Dot)) this.#skipDigits();
    if (this.#take(Char.LowerE) || this.#take(Char.UpperE)) {
      if (!this.#take(Char.Plus)) this.#take(Char.Minus);
      this.#skipDigits();
    }
    return this.at === end;
  }

  #skipDigits(): void {
    const start = this.at;
    while (this.#char() >= Char.Zero && this.#char() <= Char.Nine) this.at++;
    if (this.at === start) this.#fail('a digit');
  }
}

export function startsNumber(char: number): boolean {
  return char === Char.Minus || (char >= Char.Zero && char <= Char.Nine);
}

/** Refuses bytes that are not exactly one JSON value in UTF-8. */
export function checkJson(bytes: Slice): void {
  if (!isText(bytes)) throw badRequest('invalid JSON: it is not UTF-8');
  const reader = new JsonReader(bytes);
  reader.skip();
  reader.finish();
}
