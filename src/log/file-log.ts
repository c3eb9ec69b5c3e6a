/**
 * The commit log in a data folder, with the snapshots that let its old segments go.
 *
 * 1. A segment is synced to its end before the next one gets its name.
 * 2. A snapshot gets its name only when the log that it needs is synced.
 * 3. A file is removed only after the snapshot that replaces it has its name, durably.
 * 4. A failed sync is never tried again. It stops the store.
 */

import type { Logger } from 'pino';
import { BtkvError } from '../../protocol/errors.js';
import type { CommitLog, Replay, SnapshotKeeper } from './commit-log.js';
import type { DataFolder, StoredFile } from './data-folder.js';
import { isOutOfSpace } from './file-system.js';
import { FrameAt, FrameType, newStoreId } from './format.js';
import { Recovery } from './recovery.js';
import { diskFull, SegmentWriter } from './segment-writer.js';
import type { SnapshotContent } from './snapshot.js';

export interface FileLogOptions {
  /** With `interval`, an append returns once it is written, and is synced within a second. */
  readonly durability: 'fsync' | 'interval';
  readonly logger: Logger;
  /** A sync in the background has failed. */
  readonly onFailure: (cause: Error) => void;
  readonly segmentBytes?: number;
}

const SEGMENT_BYTES = 16 * 2 ** 20;
const SYNC_INTERVAL_MS = 1000;

export class FileLog implements CommitLog, SnapshotKeeper {
  storeId = '';
  readonly snapshots: SnapshotKeeper = this;
  readonly segmentBytes: number;
  readonly #folder: DataFolder;
  readonly #options: FileLogOptions;
  #segments: StoredFile[] = [];
  #snapshots: StoredFile[] = [];
  /** Set by `recover`, until `suspend`. */
  #writer!: SegmentWriter;
  #isOpen = false;
  #revision = 0;
  /** Whether the last frame with effects has a frame after it that vouches for its sync. */
  #isMarked = true;
  #isFull = false;
  #timer: NodeJS.Timeout | null = null;
  /** The last of the jobs that write to a segment, which run one at a time. */
  #queue: Promise<unknown> = Promise.resolve();

  constructor(folder: DataFolder, options: FileLogOptions) {
    this.#folder = folder;
    this.#options = options;
    this.segmentBytes = options.segmentBytes ?? SEGMENT_BYTES;
  }

  /** That of the last commit. */
  get revision(): number {
    return this.#revision;
  }

  get diskBytes(): number {
    return [...this.#segments, ...this.#snapshots].reduce((sum, { bytes }) => sum + bytes, 0);
  }

  async recover(replay: Replay): Promise<void> {
    const { fs, path } = this.#folder;
    const recovery = new Recovery(this.#folder, (effects) => replay.use(effects));
    const { segments, snapshots, leftovers, revision, tail } = await recovery.run();
    await replay.finish(revision);

    this.storeId = tail?.header.storeId ?? newStoreId();
    this.#segments = segments;
    this.#snapshots = snapshots;
    this.#revision = revision;
    for (const leftover of leftovers) await fs.remove(leftover);
    // The last run may have ended between a rename and its sync.
    await fs.syncFolder(path);
    this.#writer = tail === null ? await this.#startSegment() : await SegmentWriter.resume(fs, tail);
    this.#isOpen = true;
    if (tail === null) return;
    if (tail.tornBytes > 0) {
      const where = { file: tail.segment.path, offset: tail.end, bytes: tail.tornBytes };
      this.#options.logger.warn(where, 'dropped a torn tail: the end of a write that was cut off');
    }
    if (tail.synced < tail.end - FrameAt.End) this.#markSoon();
  }

  append(effects: Uint8Array, revision: number): Promise<void> {
    return this.#enqueue(async () => {
      try {
        const { segment } = this.#writer;
        if (segment.bytes >= this.segmentBytes && segment.revision < this.#revision) await this.#rotate();
        await this.#writer.append(FrameType.Effects, revision, effects);
      } catch (error) {
        if (error instanceof BtkvError) this.#noteFull(true);
        throw error;
      }
      if (this.#options.durability === 'fsync') await this.#writer.sync();
      this.#revision = revision;
      this.#noteFull(false);
      this.#markSoon();
    });
  }

  async saveSnapshot(content: SnapshotContent, keepAfter: () => number): Promise<void> {
    const draft = await this.#folder.draftSnapshot(this.storeId, content);
    await this.sync();
    const snapshot = await this.#folder.publish(draft);
    this.#snapshots = [...this.#snapshots.filter(({ path }) => path !== snapshot.path), snapshot];
    const needed = Math.min(snapshot.revision, keepAfter());
    while (this.#snapshots.length > 1) await this.#removeFirst(this.#snapshots);
    while (this.#segments.length > 1 && this.#segments[1].revision <= needed)
      await this.#removeFirst(this.#segments);
  }

  /** Syncs what is not yet synced, while appends go on. Returns the revision that is then safe. */
  async sync(): Promise<number> {
    let revision = 0;
    let syncing: Promise<void> | undefined;
    // Started in the queue, so that its segment is open, but awaited outside.
    await this.#enqueue(async () => {
      revision = this.#revision;
      if (this.#isOpen && !this.#writer.isSynced) syncing = this.#writer.sync();
    });
    await syncing?.catch((error) => {
      this.#options.onFailure(error);
      throw error;
    });
    return revision;
  }

  /** Closes the log's files, but keeps the folder locked. `recover` opens them again. */
  async suspend(): Promise<void> {
    await this.#enqueue(async () => {
      if (!this.#isOpen) return;
      this.#isOpen = false;
      await this.#writer.sync();
      await this.#mark();
      await this.#writer.trim();
      await this.#writer.close();
    });
    if (this.#timer !== null) clearTimeout(this.#timer);
    this.#timer = null;
  }

  async close(): Promise<void> {
    await this.suspend();
    await this.#folder.close();
  }

  #enqueue(job: () => Promise<void>): Promise<void> {
    const done = this.#queue.then(job);
    this.#queue = done.catch(() => {});
    return done;
  }

  async #removeFirst(files: StoredFile[]): Promise<void> {
    await this.#folder.fs.remove(files[0].path);
    files.shift();
  }

  async #startSegment(): Promise<SegmentWriter> {
    const { draft, header } = await this.#folder.draftSegment(this.storeId, this.#revision).catch((error) => {
      throw isOutOfSpace(error) ? diskFull() : error;
    });
    const segment = await this.#folder.publish(draft);
    this.#segments.push(segment);
    return SegmentWriter.open(this.#folder.fs, segment, header.salt);
  }

  async #rotate(): Promise<void> {
    const full = this.#writer;
    await full.trim();
    this.#writer = await this.#startSegment();
    await full.close();
  }

  #noteFull(isFull: boolean): void {
    if (isFull === this.#isFull) return;
    this.#isFull = isFull;
    if (isFull)
      this.#options.logger.warn({ folder: this.#folder.path }, 'the disk is full: writes are refused');
    else this.#options.logger.info('the disk has room again');
  }

  /** Within a second, syncs what is not yet synced, and marks the log if nothing else was appended. */
  #markSoon(): void {
    this.#isMarked = false;
    this.#timer ??= setTimeout(() => {
      this.#timer = null;
      this.#syncAndMark().catch(this.#options.onFailure);
    }, SYNC_INTERVAL_MS).unref();
  }

  async #syncAndMark(): Promise<void> {
    if (this.#isMarked) return;
    await this.sync();
    await this.#enqueue(() => this.#mark());
  }

  /** Without a mark, later damage to the last frame would look like a torn tail. */
  async #mark(): Promise<void> {
    if (this.#isMarked || !this.#writer.isSynced) return;
    this.#isMarked = true;
    await this.#writer.append(FrameType.Mark, this.#revision, new Uint8Array(0)).catch((error) => {
      if (!(error instanceof BtkvError)) throw error;
    });
  }
}
