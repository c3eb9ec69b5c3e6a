/**
 * Snapshots and backups: effects that, applied in order to nothing, rebuild a store.
 *
 * A snapshot is read while writes go on, and leaves out what they touch. It is exact once the log after
 * `replayAfter` has been replayed at least up to `exactAt`. A backup brings those writes along, so in it the
 * two revisions are the same.
 */

import { Buffer } from 'node:buffer';
import {
  encodeFileHeader,
  encodeFrameHeader,
  FileAt,
  FileType,
  FrameAt,
  FrameType,
  newFileHeader,
} from './format.js';
import { FrameReader } from './frame-reader.js';

export interface Effects {
  readonly bytes: Uint8Array;
  /** None of the effects is later than this. */
  readonly revision: number;
}

export interface SnapshotEnd {
  readonly replayAfter: number;
  readonly exactAt: number;
}

export type SnapshotContent = AsyncGenerator<Effects, SnapshotEnd>;

const END_BYTES = 8;

/** The bytes of a snapshot, a frame at a time. */
export async function* encodeSnapshot(
  storeId: string,
  content: SnapshotContent,
): AsyncGenerator<Uint8Array[], SnapshotEnd> {
  const header = newFileHeader(FileType.Snapshot, storeId);
  let offset: number = FileAt.End;
  const frame = (type: FrameType, revision: number, payload: Uint8Array): Uint8Array[] => {
    const head = encodeFrameHeader(header.salt, offset, { type, revision, synced: 0 }, payload);
    offset += FrameAt.End + payload.length;
    return [head, payload];
  };
  try {
    yield [encodeFileHeader(header)];
    let next = await content.next();
    for (; !next.done; next = await content.next()) {
      if (next.value.bytes.length > 0) yield frame(FrameType.Effects, next.value.revision, next.value.bytes);
    }
    const payload = Buffer.alloc(END_BYTES);
    payload.writeDoubleLE(next.value.replayAfter);
    yield frame(FrameType.End, next.value.exactAt, payload);
    return next.value;
  } finally {
    await content.return({ replayAfter: 0, exactAt: 0 });
  }
}

/** Opens a snapshot. Any flaw, up to a missing end, makes its content throw. */
export async function decodeSnapshot(
  chunks: AsyncIterable<Uint8Array>,
  name: string,
): Promise<{ storeId: string; content: SnapshotContent }> {
  const reader = new FrameReader(chunks, name);
  const { storeId } = await reader.header(FileType.Snapshot);
  return { storeId, content: contentOf(reader) };
}

async function* contentOf(reader: FrameReader): SnapshotContent {
  let latest = 0;
  let frame = await reader.next();
  for (; frame?.type === FrameType.Effects; frame = await reader.next()) {
    latest = Math.max(latest, frame.revision);
    yield { bytes: frame.payload, revision: frame.revision };
  }
  if (frame === null) throw reader.damage(reader.fault ?? 'it ends early');
  const { type, payload, revision: exactAt, offset } = frame;
  const replayAfter = type === FrameType.End && payload.length === END_BYTES ? payload.readDoubleLE() : -1;
  if (!Number.isInteger(replayAfter) || replayAfter < 0 || exactAt < Math.max(replayAfter, latest)) {
    throw reader.damage('a frame is not one that a snapshot can end with', offset);
  }
  const end = reader.offset;
  if ((await reader.next()) !== null || reader.fault !== null)
    throw reader.damage('bytes follow its end', end);
  return { replayAfter, exactAt };
}

/** Calls `use` with each part of `content`, and returns its end. */
export async function consume<Part, End>(
  content: AsyncGenerator<Part, End>,
  use: (part: Part) => unknown,
): Promise<End> {
  try {
    let next = await content.next();
    for (; !next.done; next = await content.next()) await use(next.value);
    return next.value;
  } finally {
    await content.return(undefined as End);
  }
}
