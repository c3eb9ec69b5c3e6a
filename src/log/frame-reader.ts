import { Buffer } from 'node:buffer';
import { crc32 } from 'node:zlib';
import { findFault } from './effects.js';
import {
  Damage,
  decodeFileHeader,
  decodeFrameHeader,
  FileAt,
  type FileHeader,
  type FileType,
  FrameAt,
  type FrameHeader,
  FrameType,
} from './format.js';

export interface Frame extends FrameHeader {
  readonly offset: number;
  readonly payload: Buffer;
}

/** Reads a file or a stream frame by frame, in bounded memory. */
export class FrameReader {
  /** The end of the last whole frame. */
  offset = 0;
  /** Why `next` gave null, unless the input simply ended there. */
  fault: string | null = null;
  readonly #chunks: AsyncIterator<Uint8Array>;
  #buffer: Buffer = Buffer.alloc(0);
  #salt = 0;

  constructor(
    chunks: AsyncIterable<Uint8Array>,
    readonly name: string,
  ) {
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  async header(type: FileType): Promise<FileHeader> {
    const header = decodeFileHeader(await this.#take(FileAt.End), this.name, type);
    this.#salt = header.salt;
    this.offset = FileAt.End;
    return header;
  }

  /** The next frame, or null where there is no whole one. A whole one that makes no sense throws. */
  async next(): Promise<Frame | null> {
    const offset = this.offset;
    const bytes = await this.#take(FrameAt.End);
    if (bytes.length === 0) return null;
    const header = decodeFrameHeader(bytes, this.#salt, offset);
    if (header === null) return this.#stop('a frame header is cut short or fails its checksum');
    const payload = await this.#take(header.length);
    if (payload.length < header.length) return this.#stop('a frame is cut short');
    if (crc32(payload) !== header.payloadCrc) return this.#stop('a frame fails its checksum');
    const { type, revision } = header;
    if (!Number.isSafeInteger(revision) || revision < 0)
      throw this.damage('a frame has an impossible revision');
    const fault = type === FrameType.Effects ? findFault(payload, revision) : null;
    if (fault !== null) throw this.damage(fault);
    this.offset += FrameAt.End + payload.length;
    return { ...header, offset, payload };
  }

  damage(fault: string, offset = this.offset): Damage {
    return new Damage(this.name, offset, fault);
  }

  #stop(fault: string): null {
    this.fault = fault;
    return null;
  }

  /** The next `count` bytes, or as many as are left. */
  async #take(count: number): Promise<Buffer> {
    const parts: Uint8Array[] = [];
    let missing = count;
    while (missing > this.#buffer.length) {
      const { done, value } = await this.#chunks.next();
      if (done) break;
      parts.push(this.#buffer);
      missing -= this.#buffer.length;
      this.#buffer = Buffer.from(value.buffer, value.byteOffset, value.length);
    }
    const last = this.#buffer.subarray(0, missing);
    this.#buffer = this.#buffer.subarray(last.length);
    return parts.length === 0 ? last : Buffer.concat([...parts, last]);
  }
}
