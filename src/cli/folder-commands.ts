/** `btkv restore` and `btkv check`, which work on a folder while no server runs on it. */

import { createReadStream } from 'node:fs';
import { DataFolder } from '../log/data-folder.js';
import { DISK } from '../log/file-system.js';
import { restore, salvage } from '../log/folder-tools.js';
import { Damage } from '../log/format.js';
import { Recovery } from '../log/recovery.js';
import { UserError } from './user-error.js';

async function using<T>(opening: Promise<DataFolder>, use: (folder: DataFolder) => Promise<T>): Promise<T> {
  const folder = await opening;
  return use(folder).finally(() => folder.close());
}

export async function restoreCommand(file: string, { dataDir }: { dataDir: string }): Promise<void> {
  const name = file === '-' ? 'the standard input' : file;
  const revision = await using(DataFolder.open(DISK, dataDir), (folder) =>
    restore(file === '-' ? process.stdin : createReadStream(file), name, folder),
  );
  console.log(`Restored revision ${revision} into ${dataDir}.`);
}

async function verify(folder: DataFolder): Promise<void> {
  const { revision, tail } = await new Recovery(folder, () => {}).run();
  if (tail === null) throw new UserError(`${folder.path} holds no btkv data`);
  console.log(`${folder.path} is sound, and ends at revision ${revision}.`);
  if (tail.tornBytes > 0) {
    console.log(
      `The next start drops a torn tail of ${tail.tornBytes} bytes at offset ${tail.end} of ${tail.segment.path}.`,
    );
  }
}

async function salvageInto(folder: DataFolder, target: string): Promise<void> {
  const { revision, isExact } = await using(DataFolder.open(DISK, target), (into) => salvage(folder, into));
  if (isExact) console.log(`Saved the store as it was at revision ${revision} into ${target}.`);
  else
    console.log(
      `Saved what could be read into ${target}. It is not a state that the store had: entries are missing or outdated.`,
    );
}

export async function checkCommand({
  dataDir,
  salvageTo,
}: {
  dataDir: string;
  salvageTo?: string;
}): Promise<void> {
  await using(DataFolder.inspect(DISK, dataDir), async (folder) => {
    try {
      await verify(folder);
    } catch (error) {
      if (!(error instanceof Damage) || salvageTo === undefined) throw error;
      console.error(`btkv: ${error.message}`);
    }
    if (salvageTo !== undefined) await salvageInto(folder, salvageTo);
  });
}
