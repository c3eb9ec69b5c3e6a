/** What a group keeps in etcd, all under its own prefix. docs/replication.md lists the keys. */

import { crc32 } from 'node:zlib';
import { DataError, FORMAT_VERSION, paddedRevision } from '../format.js';
import type { Range, Stored } from './messages.js';

export class Keys {
  readonly #prefix: string;
  readonly group: string;
  readonly head: string;
  readonly leader: string;
  readonly trimmed: string;
  /** The four keys above, which one read gets together. */
  readonly state: Range;
  readonly nodes: Range;

  constructor(name: string) {
    const prefix = `btkv/${name}/`;
    this.#prefix = prefix;
    this.group = `${prefix}state/group`;
    this.head = `${prefix}state/head`;
    this.leader = `${prefix}state/leader`;
    this.trimmed = `${prefix}state/trimmed`;
    this.nodes = { key: `${prefix}node/`, end: `${prefix}node0` };
    this.state = { key: `${prefix}state/`, end: `${prefix}state0` };
  }

  node(address: string): string {
    return this.nodes.key + address;
  }

  /** The batch that follows revision `after`. */
  batch(after: number): string {
    return `${this.#prefix}log/${paddedRevision(after)}`;
  }

  piece(after: number, index = 0): string {
    return `${this.#prefix}piece/${paddedRevision(after)}/${index}`;
  }
}

/** Written once, by the node that founds the group. */
export interface GroupRecord {
  /** New for each founding, even from the same folder. */
  readonly id: string;
  readonly storeId: string;
  /** The revision of the folder that it was founded from. */
  readonly base: number;
}

/** A place in the log. `bytes` counts what etcd has stored up to it, trimmed or not. */
export interface Position {
  readonly revision: number;
  readonly bytes: number;
}

export interface NodeRecord {
  readonly address: string;
  /** The revision that its folder has safely on disk, or null while it has nothing of the group's. */
  readonly holds: number | null;
  /** It will read the log after this revision. */
  readonly needs: number;
}

function checkFormat(format: number, key: string): void {
  if (format > FORMAT_VERSION) throw new DataError(`${key} in etcd has format ${format}: use a newer btkv`);
}

export function encodeRecord(record: object): Buffer {
  return Buffer.from(JSON.stringify({ format: FORMAT_VERSION, ...record }));
}

export function decodeRecord<T>({ key, value }: Stored): T {
  let parsed: T & { format: number };
  try {
    parsed = JSON.parse(value.toString());
  } catch {
    throw new DataError(`${key} in etcd is damaged: it is not JSON`);
  }
  checkFormat(parsed.format, key);
  return parsed;
}

const enum At {
  Format = 0,
  Pieces = 4,
  Epoch = 8,
  Revision = 16,
  Crc = 24,
  End = 28,
}

export interface BatchRecord {
  /** How many pieces of the effects were stored ahead, under keys of their own. */
  readonly pieces: number;
  readonly epoch: number;
  readonly revision: number;
  /** Of all the effects. */
  readonly crc: number;
  readonly lastPiece: Uint8Array;
}

export function encodeBatch(
  epoch: number,
  revision: number,
  effects: Uint8Array,
  pieces: number,
  lastPiece: Uint8Array,
): Buffer {
  const header = Buffer.alloc(At.End);
  header.writeUInt32LE(FORMAT_VERSION, At.Format);
  header.writeUInt32LE(pieces, At.Pieces);
  header.writeDoubleLE(epoch, At.Epoch);
  header.writeDoubleLE(revision, At.Revision);
  header.writeUInt32LE(crc32(effects), At.Crc);
  return Buffer.concat([header, lastPiece]);
}

export function decodeBatch({ key, value }: Stored): BatchRecord {
  if (value.length < At.End) throw new DataError(`${key} in etcd is damaged: it is cut short`);
  checkFormat(value.readUInt32LE(At.Format), key);
  return {
    pieces: value.readUInt32LE(At.Pieces),
    epoch: value.readDoubleLE(At.Epoch),
    revision: value.readDoubleLE(At.Revision),
    crc: value.readUInt32LE(At.Crc),
    lastPiece: value.subarray(At.End),
  };
}
