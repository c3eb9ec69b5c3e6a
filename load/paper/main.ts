/** `npm run bench:paper`: the paper's experiment on `btkv/tree`. docs/performance.md has the method. */

import { wholeNumber } from '../../src/cli/flags.js';
import { MissingPeer } from '../host.js';
import { benchCommand, type CommonFlags, select } from '../options.js';
import { redraw, save } from '../report/docs.js';
import { conditions, judge, type Result, type Row } from '../report/result.js';
import { plainTable, threadCells, verdictLine } from '../report/tables.js';
import { alternate, sum, summarize } from '../statistics.js';
import { watchSteal } from '../steal.js';
import { EXPERIMENTS, type Experiment, MapName, rowName } from './experiment.js';
import { Harness, type Trial } from './harness.js';
import { type Built, ENTRANTS, type Entrant } from './maps.js';

const WARM_UP_SECONDS = 0.3;

const threadCounts = (text: string): number[] => text.split(',').map(wholeNumber(1, 256));
const command = benchCommand('bench:paper', 7, 0.25)
  .option('--threads <counts>', 'numbers of threads, with commas', threadCounts, [1, 2, 4, 8])
  .option(
    '--maps <words>',
    'only the maps whose name has one of these words, with commas; btkv/tree always runs',
  )
  .parse();
const flags = command.opts<CommonFlags & { threads: number[]; maps?: string }>();

function isChosen({ name }: Entrant): boolean {
  const words = flags.maps?.toLowerCase().split(',') ?? [''];
  return name === MapName.Tree || words.some((word) => name.toLowerCase().includes(word));
}

async function buildAll(): Promise<(Entrant & Built)[]> {
  const built = [];
  for (const entrant of ENTRANTS.filter(isChosen)) {
    try {
      built.push({ ...entrant, ...(await entrant.build()) });
    } catch (error) {
      if (!(error instanceof MissingPeer)) throw error;
      console.log(`${entrant.name} is left out: ${error.message}`);
    }
  }
  return built;
}

function toRow(name: string, threads: number, trials: readonly Trial[]): Row {
  const row = { name, threads, ...summarize(trials.map(({ operations, seconds }) => operations / seconds)) };
  if (name !== MapName.Tree) return row;
  const total = (field: keyof Trial): number => sum(trials.map((trial) => trial[field]));
  const millions = total('operations') / 1e6;
  return {
    ...row,
    retriesPerMillion: total('retries') / millions,
    fallbacksPerMillion: total('fallbacks') / millions,
  };
}

async function measure(experiment: Experiment, entrants: readonly (Entrant & Built)[]): Promise<Row[]> {
  const harnesses: Harness[] = [];
  const cells: { harness: Harness; threads: number }[] = [];
  try {
    for (const { name, command, isConcurrent } of entrants) {
      const counts = flags.threads.filter((threads) => isConcurrent || threads === 1);
      if (counts.length === 0) continue;
      const harness = await Harness.start(name, command, experiment);
      harnesses.push(harness);
      // First alone, which leaves the compilers a core. Then with every thread that will be used.
      await harness.run(1, WARM_UP_SECONDS);
      const most = Math.max(...counts);
      if (most > 1) await harness.run(most, WARM_UP_SECONDS);
      cells.push(...counts.map((threads) => ({ harness, threads })));
    }
    const trials = await alternate(cells, flags.runs, ({ harness, threads }) =>
      harness.run(threads, flags.seconds),
    );
    return cells.map(({ harness, threads }, i) => toRow(harness.name, threads, trials[i]));
  } finally {
    await Promise.all(harnesses.map((harness) => harness.stop()));
  }
}

const experiments = select(command, EXPERIMENTS);
const entrants = experiments.length > 0 ? await buildAll() : [];
const versions = Object.fromEntries(entrants.flatMap((entrant) => Object.entries(entrant.versions)));
const names = EXPERIMENTS.map(({ name }) => name);

for (const experiment of experiments) {
  const { name, about, goals } = experiment;
  console.log(`\n${name}: ${about}`);
  const wasCalm = watchSteal();
  const rows = await measure(experiment, entrants);
  const named = rows.map((row) => ({ ...row, name: rowName(row.name, row.threads ?? 1) }));
  const verdicts = goals.map((goal) => judge(goal, named, 'ops/s'));
  const settings = `${flags.runs} × ${flags.seconds} s on one shared map`;
  const result: Result = { name, about, unit: 'ops/s', rows, verdicts, ...conditions(settings, versions) };
  console.log(plainTable(threadCells([result])));
  for (const verdict of verdicts) console.log(`  ${verdictLine(verdict)}`);
  if (wasCalm() && flags.save) save('paper', result, names);
}
if (flags.save || flags.redraw) redraw();
