import type { Result } from './result.js';
import { COLOURS, element, GREY, line, picture, RULE, text } from './svg.js';
import { figure } from './tables.js';

const WIDTH = 860;
const BARS = { left: 190, length: 540, step: 18, gap: 34 };
const PANELS = { columns: 3, top: 96, left: 56, width: 220, height: 170, across: 280, down: 236 };
const END = { 'text-anchor': 'end' };
const MIDDLE = { 'text-anchor': 'middle' };

/** A group of bars for each scenario. Each group has its own scale, from zero. */
export function barChart(title: string, results: readonly Result[]): string {
  const parts: string[] = [];
  let y = 24;
  for (const { about, unit, rows } of results) {
    y += BARS.gap;
    parts.push(
      text(16, y, unit === 'ops/s' ? about : `${about} (less is better)`, { 'font-weight': 'bold' }),
    );
    const top = Math.max(...rows.map(({ most }) => most), Number.MIN_VALUE);
    const x = (value: number): number => BARS.left + (Math.max(value, 0) / top) * BARS.length;
    for (const { name, median, least, most } of rows) {
      y += BARS.step;
      const fill = /^(Redis|redis|Tarantool|etcd|empty|ioredis)/.test(name) ? GREY : COLOURS[0];
      parts.push(
        text(BARS.left - 8, y, name, END),
        element('rect', { x: BARS.left, y: y - 11, width: x(median) - BARS.left, height: 14, fill }),
        line(x(least), y - 4, x(most), y - 4, 'black'),
        text(x(most) + 6, y, `${figure(median)} ${unit}`),
      );
    }
  }
  return picture(`${title}: medians, with a line from the lowest run to the highest`, WIDTH, y + 20, parts);
}

function panel({ about, rows }: Result, maps: readonly string[], left: number, top: number): string[] {
  const counts = [...new Set(rows.map(({ threads = 1 }) => threads))].sort((a, b) => a - b);
  const decades = rows.map(({ median }) => Math.log10(median));
  const low = Math.floor(Math.min(...decades));
  const high = Math.floor(Math.max(...decades)) + 1;
  const x = (threads = 1): number => left + ((counts.indexOf(threads) + 0.5) / counts.length) * PANELS.width;
  const y = (decade: number): number => top + ((high - decade) / (high - low)) * PANELS.height;
  const parts = [text(left + PANELS.width / 2, top - 10, about, { ...MIDDLE, 'font-weight': 'bold' })];
  for (let decade = low; decade <= high; decade++) {
    parts.push(line(left, y(decade), left + PANELS.width, y(decade), RULE));
    parts.push(text(left - 6, y(decade) + 4, figure(10 ** (decade - 6)), END));
  }
  for (const count of counts) parts.push(text(x(count), top + PANELS.height + 16, `${count}`, MIDDLE));
  for (const [i, map] of maps.entries()) {
    const colour = COLOURS[i % COLOURS.length];
    const dots = rows
      .filter(({ name }) => name === map)
      .map((row) => [x(row.threads), y(Math.log10(row.median))]);
    const points = dots.map((dot) => dot.map(Math.round)).join(' ');
    parts.push(
      element('polyline', { points, fill: 'none', stroke: colour, 'stroke-width': i === 0 ? 3 : 1.5 }),
    );
    for (const [cx, cy] of dots) parts.push(element('circle', { cx, cy, r: 3, fill: colour }));
  }
  return parts;
}

/** The paper's figure: a panel for each scenario, with throughput by threads. */
export function threadChart(results: readonly Result[]): string {
  const maps = [...new Set(results.flatMap(({ rows }) => rows.map(({ name }) => name)))];
  const legend = maps.flatMap((map, i) => {
    const [x, y] = [24 + (i % 4) * 210, 44 + (i >> 2) * 18];
    return [
      element('circle', { cx: x, cy: y - 4, r: 5, fill: COLOURS[i % COLOURS.length] }),
      text(x + 10, y, map),
    ];
  });
  const { columns, left, top, across, down } = PANELS;
  const panels = results.flatMap((result, i) =>
    panel(result, maps, left + (i % columns) * across, top + Math.floor(i / columns) * down),
  );
  const height = top + Math.ceil(results.length / columns) * down - 30;
  return picture('Million operations a second (log scale) by threads', WIDTH, height, [...legend, ...panels]);
}
