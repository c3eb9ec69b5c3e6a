/** Work on a data folder that no server has open. */

import { PassThrough } from 'node:stream';
import type { DataFolder } from './data-folder.js';
import { Damage, DataError, newStoreId } from './format.js';
import { Origin, Recovery } from './recovery.js';
import { decodeSnapshot, type Effects, type SnapshotContent } from './snapshot.js';

/** Fills an empty folder from content that needs no log, and returns its revision. */
export async function seed(
  folder: DataFolder,
  content: SnapshotContent,
  storeId = newStoreId(),
): Promise<number> {
  const { segments, snapshots } = await folder.list();
  if (segments.length + snapshots.length > 0)
    throw new DataError(`${folder.path} already holds a store; choose a new folder`);
  const snapshot = await folder.draftSnapshot(storeId, content);
  if (snapshot.exactAt !== snapshot.replayAfter) {
    await folder.fs.remove(snapshot.path);
    throw new DataError('this is a snapshot that needs its log, not a backup');
  }
  // In this order, a folder that was left halfway is refused for its missing log, and never opens as empty.
  await folder.publish(snapshot);
  await folder.publish((await folder.draftSegment(storeId, snapshot.exactAt)).draft);
  return snapshot.exactAt;
}

/** Returns the revision of the backup. */
export async function restore(
  backup: AsyncIterable<Uint8Array>,
  name: string,
  into: DataFolder,
): Promise<number> {
  return seed(into, (await decodeSnapshot(backup, name)).content);
}

export interface Salvage {
  readonly revision: number;
  /** False when the damage came so early that entries of that revision may be missing. */
  readonly isExact: boolean;
}

/** Copies all that precedes the first damage into an empty folder. */
export async function salvage(from: DataFolder, into: DataFolder): Promise<Salvage> {
  const pipe = new PassThrough({ objectMode: true, highWaterMark: 1 });
  let latest = 0;
  const recovery = new Recovery(from, async (effects) => {
    if (effects.origin === Origin.CoveredLog) return;
    latest = Math.max(latest, effects.revision);
    await new Promise((resolve, reject) =>
      pipe.write(effects, (error) => (error ? reject(error) : resolve(null))),
    );
  });
  async function* content(): SnapshotContent {
    recovery.run(true).then(
      () => pipe.end(),
      (error) => (error instanceof Damage ? pipe.end() : pipe.destroy(error)),
    );
    yield* pipe as AsyncIterable<Effects>;
    const revision = recovery.exactRevision ?? latest;
    return { replayAfter: revision, exactAt: revision };
  }
  const revision = await seed(into, content());
  return { revision, isExact: recovery.exactRevision !== null };
}
