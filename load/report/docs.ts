/**
 * docs/performance.json holds the latest result of each scenario. The charts in docs/charts and the marked
 * parts of docs/performance.md are made from it, and from nothing else.
 */

import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { projectPath } from '../host.js';
import { barChart, threadChart } from './charts.js';
import type { Result } from './result.js';
import { type Cells, detailCells, markdownTable, threadCells, verdictCells } from './tables.js';

type Saved = Record<'server' | 'paper', Result[]>;

const RESULTS = projectPath('docs/performance.json');
const PAGE = projectPath('docs/performance.md');
const CHARTS = projectPath('docs/charts');
const MARKED = /(<!-- bench:([\w-]+) -->)[\s\S]*?(<!-- \/bench -->)/g;

function load(): Saved {
  return existsSync(RESULTS) ? JSON.parse(readFileSync(RESULTS, 'utf8')) : { server: [], paper: [] };
}

/** Replaces the result of that name. `names` orders the results, and drops those that it lacks. */
export function save(part: keyof Saved, result: Result, names: readonly string[]): void {
  const saved = load();
  const all = [result, ...saved[part]];
  saved[part] = names.flatMap((name) => all.find((one) => one.name === name) ?? []);
  const rounded = (_: string, value: unknown) =>
    typeof value === 'number' ? Number(value.toPrecision(6)) : value;
  writeFileSync(RESULTS, `${JSON.stringify(saved, rounded, 2)}\n`);
}

/** A line for each set of conditions, so that results of different runs cannot pass for one. */
function conditionCells({ server, paper }: Saved): Cells {
  const groups = new Map<string, Result[]>();
  for (const result of [...server, ...paper]) {
    const key = [result.date, result.machine, result.settings, result.versions.node].join();
    groups.set(key, [...(groups.get(key) ?? []), result]);
  }
  const lines = [...groups.values()].map((results) => {
    const { date, machine, settings } = results[0];
    const versions = new Set(
      results.flatMap((one) => Object.entries(one.versions).map((pair) => pair.join(' '))),
    );
    const isAllOf = (part: Result[]): boolean =>
      part.length > 1 && part.every((one) => results.includes(one));
    const names = results.map(({ name }) => `\`${name}\``).join(', ');
    const scope = isAllOf(server) ? 'the server' : isAllOf(paper) ? 'the tree' : names;
    return [scope, date, machine, settings, [...versions].join(', ')];
  });
  return [['figures for', 'date', 'machine', 'settings', 'versions'], ...lines];
}

/** Fills each `<!-- bench:NAME -->` … `<!-- /bench -->` of a page with the table of that name. */
export function fillTables(page: string, tables: Readonly<Record<string, Cells>>): string {
  return page.replace(MARKED, (_, open: string, name: string, close: string, at: number) => {
    const isUnclosed = page.slice(at + open.length, page.indexOf(close, at)).includes('<!-- bench:');
    if (isUnclosed) throw new Error(`${open} has no ${close}`);
    if (!Object.hasOwn(tables, name))
      throw new Error(`${open} names none of ${Object.keys(tables).join(', ')}`);
    return `${open}\n\n${markdownTable(tables[name])}\n\n${close}`;
  });
}

export function redraw(): void {
  const saved = load();
  const { server, paper } = saved;
  const targeted = server.filter(({ verdicts }) => verdicts.some(({ reach }) => reach !== undefined));
  const others = server.filter((result) => !targeted.includes(result));
  mkdirSync(CHARTS, { recursive: true });
  if (targeted.length > 0) writeFileSync(`${CHARTS}/targets.svg`, barChart('The server', targeted));
  if (others.length > 0) writeFileSync(`${CHARTS}/variants.svg`, barChart('Other workloads', others));
  if (paper.length > 0) writeFileSync(`${CHARTS}/paper.svg`, threadChart(paper));
  if (!existsSync(PAGE)) return void console.log(`${PAGE} does not exist, so no tables were written`);
  const tables = {
    conditions: conditionCells(saved),
    targets: verdictCells(targeted),
    variants: verdictCells(others),
    details: detailCells(server),
    'paper-targets': verdictCells(paper),
    'paper-details': threadCells(paper),
  };
  writeFileSync(PAGE, fillTables(readFileSync(PAGE, 'utf8'), tables));
}
