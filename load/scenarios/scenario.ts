/** To add a scenario, write one of these and list it in all.ts. */

import type { Lab } from '../lab.js';
import type { Goal, Row, Unit } from '../report/result.js';

export interface Scenario {
  /** What selects it on the command line. */
  readonly name: string;
  readonly about: string;
  readonly unit: Unit;
  /** They name rows that `run` returns. */
  readonly goals: readonly Goal[];
  /** Throws on any wrong reply. The lab stops the servers. */
  run(lab: Lab): Promise<Row[]>;
}
