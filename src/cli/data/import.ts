import { createReadStream, fstatSync, openSync } from 'node:fs';
import { BtkvError } from '../../../protocol/errors.js';
import type { Client } from '../../client/client.js';
import { formatCount, formatEntries } from '../../console/browser/units.js';
import { UserError } from '../user-error.js';
import { Failure } from './failure.js';
import { LineSplitter } from './line-splitter.js';
import { Progress } from './progress.js';
import { type Put, parseRecord } from './records.js';
import type { Session } from './session.js';

/** With the one long line that may end in it, a chunk stays within a transaction's limits on ops and bytes. */
const CHUNK_BYTES = 128 * 1024;

/**
 * Stores the records of each chunk as one transaction, and parses the next chunk meanwhile. Only one is ever
 * under way, so what is stored is always the input up to some line.
 */
class Importer {
  imported = 0;
  expired = 0;
  readonly lines = new LineSplitter();
  readonly #client: Client;
  #storedLines = 0;
  #storing: Promise<void> = Promise.resolve();

  constructor(client: Client) {
    this.#client = client;
  }

  /** Resolves once the lines are on their way. Before a bad one is reported, all that precede it are stored. */
  async take(lines: Iterable<Buffer>): Promise<void> {
    const puts: Put[] = [];
    try {
      for (const line of lines) {
        const put = parseRecord(line);
        if (put !== null) puts.push(put);
      }
    } catch (error) {
      if (!(error instanceof BtkvError)) throw error;
      await this.finish();
      await this.#store(puts, this.lines.number - 1);
      throw this.#failure(`line ${this.lines.number}: `, error);
    }
    await this.finish();
    this.#storing = this.#store(puts, this.lines.number);
    // The next `finish` reports it.
    this.#storing.catch(() => {});
  }

  finish(): Promise<void> {
    return this.#storing;
  }

  #failure(place: string, cause: Error): Failure {
    const stored = `Already stored: ${formatEntries(this.imported)}, up to line ${this.#storedLines}.`;
    return new Failure(
      `${place}${cause.message}\n${this.imported > 0 ? stored : 'Nothing was stored before that.'}`,
      cause,
    );
  }

  async #store(ops: readonly Put[], lastLine: number): Promise<void> {
    try {
      if (ops.length > 0) await this.#client.txn({ ops });
    } catch (error) {
      const fate = (error as BtkvError).code === 'outcome_unknown' ? 'may or may not be' : 'were not';
      throw this.#failure(`lines ${this.#storedLines + 1} to ${lastLine} ${fate} stored: `, error as Error);
    }
    const now = Date.now();
    this.imported += ops.length;
    this.expired += ops.filter(({ expiresAt }) => expiresAt !== undefined && expiresAt <= now).length;
    this.#storedLines = lastLine;
  }
}

export async function importEntries({ client, output, args: [path = '-'] }: Session): Promise<void> {
  if (path === '-' && process.stdin.isTTY) throw new UserError('name a file to import, or pipe one in');
  const fd = path === '-' ? process.stdin.fd : openSync(path, 'r');
  const about = fstatSync(fd);
  if (about.isDirectory()) throw new UserError(`${path} is a folder, not a file`);
  const input = path === '-' ? process.stdin : createReadStream(path, { fd, highWaterMark: CHUNK_BYTES });
  const progress = new Progress('Importing', about.isFile() ? about.size : undefined);
  const importer = new Importer(client);
  try {
    let readBytes = 0;
    for await (const read of input as AsyncIterable<Buffer>) {
      for (let at = 0; at < read.length; at += CHUNK_BYTES)
        await importer.take(importer.lines.push(read.subarray(at, at + CHUNK_BYTES)));
      readBytes += read.length;
      progress.update(readBytes, importer.imported);
    }
    await importer.take(importer.lines.end());
    await importer.finish();
  } finally {
    progress.stop();
  }
  const { imported, expired } = importer;
  const note = expired === 0 ? '' : `, of which ${formatCount(expired)} had already expired`;
  await output.report({ imported, expired }, `Imported ${formatEntries(imported)}${note}.`);
}
