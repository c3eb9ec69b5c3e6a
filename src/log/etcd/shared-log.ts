/**
 * A group's log in etcd.
 *
 * 1. An epoch is the etcd revision at which the leader's key was made. Once that key is gone, it never returns.
 * 2. Every write to the log is conditional on the epoch and on the head. So a deposed leader commits nothing,
 *    whatever its clock says, and sending an append again is harmless.
 * 3. A large batch is stored in pieces first, and exists only once its own key does.
 * 4. After an append whose fate is unknown, the writer must give up its epoch. Otherwise that append could land
 *    later, in the place of another.
 */

import { setTimeout as sleep } from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { BtkvError } from '../../../protocol/errors.js';
import { findFault, firstRevision } from '../effects.js';
import { DataError } from '../format.js';
import type { Effects } from '../snapshot.js';
import { type EtcdClient, EtcdError, foundBy } from './client.js';
import {
  decodeBatch,
  decodeRecord,
  encodeBatch,
  encodeRecord,
  type GroupRecord,
  type Keys,
  type Position,
} from './layout.js';
import { COMPACT, hasValue, type Op, type Stored, TXN, type TxnResult, wasCreatedAt } from './messages.js';

/** Well within etcd's default limit of 1.5 MiB for a request. */
const PIECE_BYTES = 2 ** 20;
/** About what etcd stores for a batch besides its effects. */
const OVERHEAD_BYTES = 400;
const BATCHES_PER_READ = 16;
/** How long an append goes on without an answer from any member. */
const PATIENCE_MS = 4000;
const RETRY_MS = 50;

export interface Leader {
  readonly address: string;
  readonly epoch: number;
  readonly lease: number;
}

/** The group at one moment. */
export interface View {
  readonly group: GroupRecord;
  readonly head: Position;
  /** The log holds only what follows this. */
  readonly trimmed: Position;
  readonly leader: Leader | null;
}

export const DEPOSED = new BtkvError('unavailable', 'this node is no longer the leader');

export class SharedLog {
  readonly #etcd: EtcdClient;
  readonly #keys: Keys;
  #commitsPerBatch = 1;

  constructor(etcd: EtcdClient, keys: Keys) {
    this.#etcd = etcd;
    this.#keys = keys;
  }

  /** Null until the group is founded. */
  async view(): Promise<View | null> {
    const keys = this.#keys;
    const found = await this.#etcd.read(
      ...[keys.group, keys.head, keys.trimmed, keys.leader].map((key) => ({ key })),
    );
    const [group, head, trimmed, leader]: (Stored | undefined)[] = found.map((items) => items[0]);
    if (!group) return null;
    if (!head || !trimmed) throw new DataError(`keys beside ${keys.group} are missing from etcd`);
    return {
      group: decodeRecord(group),
      head: decodeRecord(head),
      trimmed: decodeRecord(trimmed),
      leader: leader
        ? { address: decodeRecord<Leader>(leader).address, epoch: leader.created, lease: leader.lease }
        : null,
    };
  }

  /** Founds the group, unless another node has. */
  async found(group: GroupRecord): Promise<void> {
    const keys = this.#keys;
    const start = encodePosition({ revision: group.base, bytes: 0 });
    const puts = [
      { key: keys.group, value: encodeRecord(group) },
      { key: keys.head, value: start },
      { key: keys.trimmed, value: start },
    ];
    await this.#etcd.call(TXN, { when: [wasCreatedAt(keys.group, 0)], ops: puts.map((put) => ({ put })) });
  }

  /** Becomes the leader if there is none, and the log still ends at `head`. The next view tells. */
  async campaign(address: string, lease: number, head: Position): Promise<void> {
    const keys = this.#keys;
    const when = [wasCreatedAt(keys.leader, 0), hasValue(keys.head, encodePosition(head))];
    await this.#etcd.call(TXN, {
      when,
      ops: [{ put: { key: keys.leader, value: encodeRecord({ address }), lease } }],
    });
  }

  /** Returns the new head. Throws `unavailable` or `disk_full` if it is not in the log, else `outcome_unknown`. */
  async append(epoch: number, head: Position, { bytes, revision }: Effects): Promise<Position> {
    const keys = this.#keys;
    const after = head.revision;
    const pieces = Math.ceil(bytes.length / PIECE_BYTES) - 1;
    const pieceAt = (index: number): Uint8Array =>
      bytes.subarray(index * PIECE_BYTES, (index + 1) * PIECE_BYTES);
    for (let index = 0; index < pieces; index++) {
      const staged = await this.#insist(epoch, head, [
        { put: { key: keys.piece(after, index), value: pieceAt(index) } },
      ]);
      if (staged === null || !staged.succeeded) throw DEPOSED;
    }
    const next = { revision, bytes: head.bytes + bytes.length + OVERHEAD_BYTES };
    const result = await this.#insist(epoch, head, [
      {
        put: { key: keys.batch(after), value: encodeBatch(epoch, revision, bytes, pieces, pieceAt(pieces)) },
      },
      { put: { key: keys.head, value: encodePosition(next) } },
    ]);
    if (result?.succeeded) return next;
    // The condition also fails after an earlier try of this very append got through.
    const [[batch], [trimmed]] = result === null ? [[], []] : foundBy(result);
    if (batch !== undefined && decodeBatch(batch).epoch === epoch) return next;
    if (trimmed !== undefined && decodeRecord<Position>(trimmed).revision <= after) throw DEPOSED;
    throw new BtkvError('outcome_unknown', 'etcd did not say whether the write was committed');
  }

  /** Some of the batches that follow revision `after`. None if there are none, or they have been trimmed. */
  async *read(after: number): AsyncGenerator<Effects> {
    const keys = this.#keys;
    // etcd walks the whole range whatever the limit, so the range is kept near it.
    const end = keys.batch(after + BATCHES_PER_READ * this.#commitsPerBatch);
    const [batches] = await this.#etcd.read({ key: keys.batch(after), end, limit: BATCHES_PER_READ });
    for (const stored of batches) {
      if (stored.key !== keys.batch(after)) return;
      const { pieces, revision, crc, lastPiece } = decodeBatch(stored);
      const parts: Uint8Array[] = [];
      for (let index = 0; index < pieces; index++) {
        const [[piece]] = await this.#etcd.read({ key: keys.piece(after, index) });
        if (piece === undefined) return;
        parts.push(piece.value);
      }
      const bytes = pieces === 0 ? lastPiece : Buffer.concat([...parts, lastPiece]);
      const isWhole = crc32(bytes) === crc && firstRevision(bytes) === after + 1;
      const fault = isWhole ? findFault(bytes, revision) : 'it fails its checksum';
      if (fault !== null) throw new DataError(`${stored.key} in etcd is damaged: ${fault}`);
      this.#commitsPerBatch = revision - after;
      after = revision;
      yield { bytes, revision };
    }
  }

  /** Drops the log up to `position`, and etcd's history of it. */
  async trim(epoch: number, position: Position): Promise<void> {
    const keys = this.#keys;
    const { succeeded, header } = await this.#etcd.call(TXN, {
      when: [wasCreatedAt(keys.leader, epoch)],
      ops: [
        { put: { key: keys.trimmed, value: encodePosition(position) } },
        { remove: { key: keys.batch(0), end: keys.batch(position.revision) } },
        { remove: { key: keys.piece(0), end: keys.piece(position.revision) } },
      ],
    });
    if (succeeded) await this.#etcd.call(COMPACT, header);
  }

  /** Sends a conditional write until a member answers. Null if none did in time. */
  async #insist(epoch: number, head: Position, ops: readonly Op[]): Promise<TxnResult | null> {
    const keys = this.#keys;
    const when = [wasCreatedAt(keys.leader, epoch), hasValue(keys.head, encodePosition(head))];
    const otherwise = [{ read: { key: keys.batch(head.revision) } }, { read: { key: keys.trimmed } }];
    const deadline = performance.now() + PATIENCE_MS;
    for (let isFirst = true; performance.now() < deadline; isFirst = false) {
      try {
        return await this.#etcd.call(TXN, { when, ops, otherwise });
      } catch (error) {
        if (!(error instanceof EtcdError)) throw error;
        if (isFirst && error.isOutOfSpace) return this.#afterNoSpace(otherwise);
        await sleep(RETRY_MS);
      }
    }
    return null;
  }

  /** etcd may answer that it is out of space, and have applied the write all the same. */
  async #afterNoSpace(reads: readonly Op[]): Promise<TxnResult | null> {
    const result = await this.#etcd.call(TXN, { ops: reads }).catch(() => null);
    if (result === null || foundBy(result)[0].length > 0) return result && { ...result, succeeded: false };
    throw new BtkvError('disk_full', 'etcd has reached its space quota');
  }
}

/** Its bytes are compared in etcd, so they must always come out the same. */
function encodePosition({ revision, bytes }: Position): Buffer {
  return encodeRecord({ revision, bytes });
}
