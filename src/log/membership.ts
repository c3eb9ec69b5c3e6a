/** The file that ties a data folder to a group, so that it can never follow another history by mistake. */

import { Buffer } from 'node:buffer';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import type { DataFolder } from './data-folder.js';
import { chunksOf, writeAll } from './file-system.js';
import { Damage, DataError, FORMAT_VERSION } from './format.js';

const NAME = 'group.json';

export interface Membership {
  readonly group: string;
  /** That of the group's record in etcd. */
  readonly id: string;
  /** The data files are being replaced, and mean nothing until this is false. */
  readonly isFilling: boolean;
}

function membershipPath(folder: DataFolder): string {
  return join(folder.path, NAME);
}

/** For a message: how the folder can become that of a single node, or found another group. */
export function howToLeave(folder: DataFolder, { isFilling }: Membership): string {
  return isFilling
    ? 'It was being filled, and holds no whole copy'
    : `To leave the group for good with what this folder holds, remove ${membershipPath(folder)}`;
}

export async function readMembership(folder: DataFolder): Promise<Membership | null> {
  if (!(await folder.fs.list(folder.path)).includes(NAME)) return null;
  const path = membershipPath(folder);
  const json = await folder.withFile(path, 'read', (file) => text(chunksOf(file)));
  let record: Membership & { format: number };
  try {
    record = JSON.parse(json);
  } catch {
    throw new Damage(path, 0, 'it is not JSON');
  }
  if (record?.format > FORMAT_VERSION)
    throw new DataError(`${path} has format ${record.format}: use a newer btkv`);
  if (typeof record?.id !== 'string' || typeof record.isFilling !== 'boolean')
    throw new Damage(path, 0, 'it lacks a field');
  return record;
}

export async function writeMembership(
  folder: DataFolder,
  { group, id, isFilling }: Membership,
): Promise<void> {
  const path = membershipPath(folder);
  await folder.withFile(`${path}.tmp`, 'create', async (file) => {
    await writeAll(
      file,
      [Buffer.from(`${JSON.stringify({ format: FORMAT_VERSION, group, id, isFilling })}\n`)],
      0,
    );
    await file.sync();
  });
  await folder.fs.rename(`${path}.tmp`, path);
  await folder.fs.syncFolder(folder.path);
}
