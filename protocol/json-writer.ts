import type { ByteWriter } from './byte-writer.js';
import { Char } from './json-reader.js';
import type { Slice } from './slice.js';

/** The escape of each character up to the backslash that needs one. */
const ESCAPES = Array.from({ length: Char.Backslash + 1 }, (_, char) =>
  JSON.stringify(String.fromCharCode(char)).slice(1, -1),
);

/** Writes valid UTF-8 as a JSON string. */
export function writeJsonString(out: ByteWriter, { view, start, length }: Slice): void {
  const end = start + length;
  let plain = start;
  out.byte(Char.Quote);
  for (let at = start; at < end; at++) {
    const char = view.getUint8(at);
    if (char >= Char.Space && char !== Char.Quote && char !== Char.Backslash) continue;
    out.range(view, plain, at - plain);
    out.ascii(ESCAPES[char]);
    plain = at + 1;
  }
  out.range(view, plain, end - plain);
  out.byte(Char.Quote);
}

export function writeBase64String(out: ByteWriter, bytes: Slice): void {
  out.byte(Char.Quote);
  out.ascii(bytes.borrow().toString('base64'));
  out.byte(Char.Quote);
}

/** Writes JSON text without its line breaks, which can only stand between tokens. */
export function writeOnOneLine(out: ByteWriter, { view, start, length }: Slice): void {
  let at = out.claim(length);
  for (let i = start; i < start + length; i++) {
    const char = view.getUint8(i);
    if (char !== Char.Newline && char !== Char.Return) out.view.setUint8(at++, char);
  }
  out.length = at;
}
