import { open } from 'node:fs/promises';
import { Values } from '../../../protocol/entry-format.js';
import { formatEntries } from '../../console/browser/units.js';
import { type BoundFlags, boundsOf } from './arguments.js';
import { Failure } from './failure.js';
import { Progress } from './progress.js';
import { itemLines, itemPages } from './range.js';
import type { Session } from './session.js';

export async function exportEntries(session: Session<BoundFlags>): Promise<void> {
  const { client, output, flags, args } = session;
  const [path = '-'] = args;
  const bounds = boundsOf(flags);
  // Before the file is opened, so that a refused export leaves an earlier one whole.
  const { count } = await client.count(bounds);
  const file = path === '-' ? undefined : await open(path, 'w', 0o600);
  const progress = file || !output.isTerminal ? new Progress('Exporting', count) : undefined;
  let exported = 0;
  try {
    for await (const items of itemPages(client, bounds)) {
      const lines = itemLines(items, Values.Raw);
      await (file ? file.writeFile(lines) : output.write(lines));
      exported += items.length;
      progress?.update(exported, exported);
    }
  } catch (error) {
    const cause = error as Error;
    throw new Failure(
      `${cause.message}\nThe export is incomplete: it stopped after ${formatEntries(exported)}.`,
      cause,
    );
  } finally {
    progress?.stop();
    await file?.close();
  }
  if (file) await output.report({ exported }, `Exported ${formatEntries(exported)}.`);
}
