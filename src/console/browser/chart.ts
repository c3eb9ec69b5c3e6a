import uPlot from 'uplot';
import { byId, type Element, element, window } from './dom.js';

const HEIGHT = 104;
const KEPT_SECONDS = 300;
const LEAST_SECONDS = 15;
/** A canvas cannot use the style sheet's colours, so these suit both of its themes. */
const AXIS = { stroke: '#858d9c', font: '11px system-ui, sans-serif', ticks: { show: false } };
const GRID = { stroke: '#858d9c26', width: 1 };
const COLOURS = ['#4c7df0', '#e08a1e'];

export interface ChartOptions {
  /** The name of each of one or two lines. */
  readonly lines: readonly string[];
  readonly format: (value: number) => string;
  /** The steps that the scale may have, where powers of ten will not do. */
  readonly steps?: number[];
}

/** The last minutes of some figures. The legend has the latest values, or those under the pointer. */
export class Chart {
  readonly #plot: uPlot;
  readonly #format: ChartOptions['format'];
  readonly #figures: readonly Element[];
  readonly #times: number[] = [];
  readonly #lines: (number | null)[][];

  constructor(id: string, { lines, format, steps }: ChartOptions) {
    const place = byId(`${id}-chart`);
    this.#format = format;
    this.#lines = lines.map(() => []);
    this.#figures = lines.map(() => element('b', '', '–'));
    byId(`${id}-legend`).append(
      ...lines.map((name, i) => element('span', `line${i}`, this.#figures[i], name)),
    );
    const options: uPlot.Options = {
      width: place.clientWidth,
      height: HEIGHT,
      padding: [8, 4, 8, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false } },
      hooks: { setCursor: [() => this.#showFigures()] },
      scales: {
        x: { range: (_, first, last) => [Math.min(first, last - LEAST_SECONDS), last] },
        y: { range: (_, _least, most) => [0, most * 1.15 || 1] },
      },
      axes: [
        { show: false },
        { ...AXIS, grid: GRID, size: 56, space: 24, incrs: steps, values: (_, ticks) => ticks.map(format) },
      ],
      series: [
        {},
        ...lines.map((_, i) => ({
          stroke: COLOURS[i],
          fill: i === 0 ? `${COLOURS[i]}22` : undefined,
          width: 1.5,
          spanGaps: true,
          points: { show: false },
        })),
      ],
    };
    this.#plot = new uPlot(options, [this.#times, ...this.#lines], place);
    new window.ResizeObserver(() => this.#plot.setSize({ width: place.clientWidth, height: HEIGHT })).observe(
      place,
    );
  }

  add(...values: (number | null)[]): void {
    const now = Date.now() / 1000;
    const columns = [this.#times, ...this.#lines] as const;
    for (const [i, value] of [now, ...values].entries()) (columns[i] as (number | null)[]).push(value);
    while (this.#times[0] < now - KEPT_SECONDS) for (const column of columns) column.shift();
    this.#plot.setData([...columns]);
    this.#showFigures();
  }

  #showFigures(): void {
    const at = this.#plot?.cursor.idx ?? this.#times.length - 1;
    for (const [i, figure] of this.#figures.entries()) {
      const value = this.#lines[i][at] ?? null;
      figure.textContent = value === null ? '–' : this.#format(value);
    }
  }
}
