/** How much of a virtual machine's time its host gave to others. Ratios measured meanwhile drift towards 1. */

import { existsSync, readFileSync } from 'node:fs';
import { sum } from './statistics.js';

const STAT = '/proc/stat';
/** A scenario that lost more than this share of its time is shown, but not saved. */
const MOST_STOLEN = 0.05;
const STEAL_COLUMN = 7;

/** The share of all CPU time between two readings of /proc/stat that was stolen. */
export function stolenShare(before: string, after: string): number {
  const ticks = (stat: string): number[] =>
    stat
      .split(/\s+/, STEAL_COLUMN + 2)
      .slice(1)
      .map(Number);
  const start = ticks(before);
  const spent = ticks(after).map((count, column) => count - start[column]);
  return spent[STEAL_COLUMN] / sum(spent) || 0;
}

/** Starts watching. The result says, and prints unless it is so, whether the machine has been calm since. */
export function watchSteal(): () => boolean {
  const read = (): string => (existsSync(STAT) ? readFileSync(STAT, 'latin1') : '');
  const before = read();
  return () => {
    const share = stolenShare(before, read());
    if (share > MOST_STOLEN)
      console.log(`  the host took ${Math.round(share * 100)}% of the CPU time: not fit to save`);
    return share <= MOST_STOLEN;
  };
}
