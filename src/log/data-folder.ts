/** The files of one store, under an operating-system lock. A file gets its name only once it is whole and synced. */

import { dirname, join, resolve } from 'node:path';
import { type File, type FileSystem, writeAll } from './file-system.js';
import {
  DataError,
  encodeFileHeader,
  type FileHeader,
  FileType,
  newFileHeader,
  paddedRevision,
} from './format.js';
import { consume, encodeSnapshot, type SnapshotContent, type SnapshotEnd } from './snapshot.js';

const LOCK_NAME = 'btkv.lock';
const NAME = /^(log|snapshot)-(\d{16})\.btkv$/;
const TEMPORARY_NAME = /^(log|snapshot)\.btkv\.tmp$/;
/** A snapshot is synced this often, so that no sync of the log has to wait behind all of it. */
const SNAPSHOT_SYNC_BYTES = 4 * 2 ** 20;

/** A segment is named by the revision before its first, and a snapshot by its `replayAfter`. */
export interface StoredFile {
  readonly path: string;
  readonly revision: number;
  bytes: number;
}

export interface Listing {
  /** Both oldest first. */
  readonly segments: StoredFile[];
  readonly snapshots: StoredFile[];
  /** Files that were never finished. */
  readonly leftovers: string[];
}

export class DataFolder {
  readonly #lock: Pick<File, 'close'> | null;

  private constructor(
    readonly fs: FileSystem,
    readonly path: string,
    lock: Pick<File, 'close'> | null,
  ) {
    this.#lock = lock;
  }

  /** Makes the folder if need be, and locks it for this process alone. */
  static async open(fs: FileSystem, folder: string): Promise<DataFolder> {
    const path = resolve(folder);
    const outermost = await fs.makeFolder(path);
    for (let made = path; outermost !== undefined && made.length >= outermost.length; made = dirname(made)) {
      await fs.syncFolder(dirname(made));
    }
    return DataFolder.#locked(fs, path, false);
  }

  /** Opens an existing folder without writing to it, which also works on a read-only disk. */
  static async inspect(fs: FileSystem, folder: string): Promise<DataFolder> {
    const path = resolve(folder);
    return (await fs.list(path)).includes(LOCK_NAME)
      ? DataFolder.#locked(fs, path, true)
      : new DataFolder(fs, path, null);
  }

  static async #locked(fs: FileSystem, path: string, shared: boolean): Promise<DataFolder> {
    const lock = await fs.lock(join(path, LOCK_NAME), shared);
    if (lock === null) throw new DataError(`${path} is in use by another btkv process`);
    return new DataFolder(fs, path, lock);
  }

  async list(): Promise<Listing> {
    const listing: Listing = { segments: [], snapshots: [], leftovers: [] };
    for (const name of (await this.fs.list(this.path)).sort()) {
      const path = join(this.path, name);
      const [, kind, revision] = NAME.exec(name) ?? [];
      if (TEMPORARY_NAME.test(name)) listing.leftovers.push(path);
      if (kind === undefined) continue;
      const bytes = await this.withFile(path, 'read', (file) => file.size());
      listing[kind === 'log' ? 'segments' : 'snapshots'].push({ path, revision: Number(revision), bytes });
    }
    return listing;
  }

  async withFile<T>(path: string, mode: 'read' | 'create', use: (file: File) => Promise<T>): Promise<T> {
    const file = await this.fs.open(path, mode);
    return use(file).finally(() => file.close());
  }

  /** Writes an empty segment. It counts only after `publish`. */
  async draftSegment(storeId: string, revision: number): Promise<{ draft: StoredFile; header: FileHeader }> {
    const header = newFileHeader(FileType.Segment, storeId, revision);
    const bytes = encodeFileHeader(header);
    const draft = await this.#draft('log', async (file) => {
      await writeAll(file, [bytes], 0);
      return { revision, bytes: bytes.length };
    });
    return { draft, header };
  }

  /** Writes a snapshot. It counts only after `publish`. */
  draftSnapshot(storeId: string, content: SnapshotContent): Promise<StoredFile & SnapshotEnd> {
    return this.#draft('snapshot', async (file) => {
      let bytes = 0;
      let synced = 0;
      const end = await consume(encodeSnapshot(storeId, content), async (parts) => {
        await writeAll(file, parts, bytes);
        for (const part of parts) bytes += part.length;
        if (bytes - synced < SNAPSHOT_SYNC_BYTES) return;
        await file.sync();
        synced = bytes;
      });
      return { ...end, revision: end.replayAfter, bytes };
    });
  }

  async publish({ path: draft, revision, bytes }: StoredFile): Promise<StoredFile> {
    const path = draft.replace(/\.btkv\.tmp$/, `-${paddedRevision(revision)}.btkv`);
    await this.fs.rename(draft, path);
    await this.fs.syncFolder(this.path);
    return { path, revision, bytes };
  }

  /** Removes every segment and snapshot. */
  async clear(): Promise<void> {
    const { segments, snapshots } = await this.list();
    for (const { path } of [...segments, ...snapshots]) await this.fs.remove(path);
    await this.fs.syncFolder(this.path);
  }

  async close(): Promise<void> {
    await this.#lock?.close();
  }

  async #draft<T>(kind: 'log' | 'snapshot', fill: (file: File) => Promise<T>): Promise<T & { path: string }> {
    const path = join(this.path, `${kind}.btkv.tmp`);
    try {
      return await this.withFile(path, 'create', async (file) => {
        const filled = await fill(file);
        await file.sync();
        return { ...filled, path };
      });
    } catch (error) {
      // The first error is the one to report, and the next start removes what this cannot.
      await this.fs.remove(path).catch(() => {});
      throw error;
    }
  }
}
