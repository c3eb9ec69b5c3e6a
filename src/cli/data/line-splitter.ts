import { badRequest, tooLarge } from '../../../protocol/errors.js';
import { encodingOf } from '../secrets.js';

/** The longest key and value with every byte escaped, in UTF-16. */
const MAX_LINE_BYTES = 100 * 2 ** 20;
const UTF8_BOM = Buffer.from('\ufeff');
const LINE_FEEDS = { 'utf-8': Buffer.of(10), 'utf-16le': Buffer.of(10, 0), 'utf-16be': Buffer.of(0, 10) };

/** Cuts UTF-8 or UTF-16 into lines of UTF-8. Each line is decoded alone, so that bad bytes have a line number. */
export class LineSplitter {
  /** Of the line last given, or of the one that could not be. */
  number = 0;
  #encoding: keyof typeof LINE_FEEDS | undefined;
  /** Too little to tell the encoding, or half a UTF-16 unit. */
  #oddByte: Buffer = Buffer.alloc(0);
  readonly #unfinished: Buffer[] = [];
  #unfinishedBytes = 0;

  /** The lines that end in this chunk. */
  *push(chunk: Buffer): Generator<Buffer> {
    const bytes = Buffer.concat([this.#oddByte, chunk]);
    this.#oddByte = bytes;
    if (this.#encoding === undefined && bytes.length < 2) return;
    this.#encoding ??= encodingOf(bytes);
    const feed = LINE_FEEDS[this.#encoding];
    const end = bytes.length - (bytes.length % feed.length);
    this.#oddByte = bytes.subarray(end);
    let start = 0;
    for (let at = bytes.indexOf(feed); at >= 0; at = bytes.indexOf(feed, at + 1)) {
      if (at % feed.length !== 0) continue;
      yield this.#finish(bytes.subarray(start, at));
      start = at + feed.length;
    }
    this.#unfinished.push(bytes.subarray(start, end));
    this.#unfinishedBytes += end - start;
    if (this.#unfinishedBytes <= MAX_LINE_BYTES) return;
    this.number++;
    throw tooLarge('a line', MAX_LINE_BYTES);
  }

  /** The last line, if no line feed ended it. */
  *end(): Generator<Buffer> {
    if (this.#unfinishedBytes + this.#oddByte.length > 0) yield this.#finish(this.#oddByte);
  }

  #finish(tail: Buffer): Buffer {
    this.number++;
    const whole = this.#unfinished.length === 0 ? tail : Buffer.concat([...this.#unfinished.splice(0), tail]);
    this.#unfinishedBytes = 0;
    const line = this.#encoding?.startsWith('utf-16') ? this.#toUtf8(whole) : whole;
    // Files that were joined have a byte order mark at the start of each.
    return UTF8_BOM.every((byte, i) => line[i] === byte) ? line.subarray(UTF8_BOM.length) : line;
  }

  #toUtf8(line: Buffer): Buffer {
    if (line.length % 2 === 0) {
      const text = (this.#encoding === 'utf-16be' ? line.swap16() : line).toString('utf16le');
      if (text.isWellFormed()) return Buffer.from(text);
    }
    throw badRequest('the input starts as UTF-16, but this line is not valid UTF-16');
  }
}
