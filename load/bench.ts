/** `npm run bench`: btkv beside its peers, on the same data. docs/performance.md has the method. */

import { wholeNumber } from '../src/cli/flags.js';
import { Lab, type Settings } from './lab.js';
import { benchCommand, type CommonFlags, select } from './options.js';
import { redraw, save } from './report/docs.js';
import { conditions, judge, type Result } from './report/result.js';
import { plainTable, rowCells, verdictLine, whole } from './report/tables.js';
import { SCENARIOS } from './scenarios/all.js';
import { watchSteal } from './steal.js';

const command = benchCommand('bench', 9, 0.5)
  .option('--entries <count>', 'entries in a server', wholeNumber(1000, 20_000_000), 1_000_000)
  .option('--rate <count>', 'requests a second, where the rate is fixed', wholeNumber(100, 1_000_000), 10_000)
  .parse();
const flags = command.opts<CommonFlags & Settings>();
const lab = new Lab(flags);
const names = SCENARIOS.map(({ name }) => name);
const settings = `${whole(flags.entries)} entries, ${flags.runs} × ${flags.seconds} s, fixed rate ${whole(flags.rate)}/s`;
const failed: string[] = [];

for (const { name, about, unit, goals, run } of select(command, SCENARIOS)) {
  console.log(`\n${name}: ${about}`);
  const start = performance.now();
  try {
    const wasCalm = watchSteal();
    const rows = await run(lab);
    const verdicts = goals.map((goal) => judge(goal, rows, unit));
    const result: Result = { name, about, unit, rows, verdicts, ...conditions(settings, lab.versions) };
    if (rows.length > 0) console.log(plainTable(rowCells(result)));
    for (const line of [...lab.missing, ...verdicts.map(verdictLine)]) console.log(`  ${line}`);
    if (wasCalm() && flags.save) save('server', result, names);
    await lab.endScenario();
    console.log(`  took ${Math.round((performance.now() - start) / 1000)} s`);
  } catch (error) {
    console.error(`  FAILED: ${(error as Error).message}`);
    failed.push(name);
    // A shared server may now hold other data than the next scenario expects.
    await lab.clear();
  }
}
await lab.clear();
if (flags.save || flags.redraw) redraw();
if (failed.length > 0) {
  console.error(`\nfailed: ${failed.join(' ')}`);
  process.exitCode = 1;
}
