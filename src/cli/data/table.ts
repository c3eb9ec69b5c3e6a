/** Text in columns, for a terminal. The cells must have no control characters. */

import stringWidth from 'string-width';

const GAP = 2;
const LEAST_LAST_WIDTH = 16;
const GRAPHEMES = new Intl.Segmenter();

function widthOf(text: string): number {
  return /^[ -~]*$/.test(text) ? text.length : stringWidth(text);
}

function dim(text: string): string {
  return process.stdout.hasColors?.() ? `\x1b[2m${text}\x1b[22m` : text;
}

function pad(text: string, width: number): string {
  return text + ' '.repeat(Math.max(width - widthOf(text), 0) + GAP);
}

function cut(text: string, width: number): string {
  if (widthOf(text) <= width) return text;
  let left = width - 1;
  for (const { segment, index } of GRAPHEMES.segment(text)) {
    left -= widthOf(segment);
    if (left < 0) return `${text.slice(0, index)}…`;
  }
  return text;
}

/** A name and its text on each line, with nothing cut. */
export function fieldLines(fields: readonly (readonly [string, string])[]): string {
  const width = Math.max(...fields.map(([name]) => name.length));
  return fields.map(([name, text]) => `${dim(pad(name, width))}${text}\n`).join('');
}

/** Rows that are printed as they arrive, so a column widens when it must. Only the last column is ever cut. */
export class Table {
  readonly #columns: number;
  readonly #widths: number[];
  #headings: readonly string[] | null;

  /** Space after a heading reserves that width. */
  constructor(headings: readonly string[], columns: number) {
    this.#columns = columns;
    this.#headings = headings;
    this.#widths = headings.map(({ length }) => length);
  }

  /** The first rows come with the headings. */
  lines(rows: readonly (readonly string[])[]): string {
    if (rows.length === 0) return '';
    const widest = Math.floor(this.#columns / 2);
    for (const row of rows) {
      for (const [i, cell] of row.slice(0, -1).entries()) {
        const width = widthOf(cell);
        if (width <= widest) this.#widths[i] = Math.max(this.#widths[i], width);
      }
    }
    const head = this.#headings === null ? '' : `${dim(this.#line(this.#headings))}\n`;
    this.#headings = null;
    return head + rows.map((row) => `${this.#line(row)}\n`).join('');
  }

  #line(row: readonly string[]): string {
    const start = row
      .slice(0, -1)
      .map((cell, i) => pad(cell, this.#widths[i]))
      .join('');
    const room = Math.max(this.#columns - widthOf(start), LEAST_LAST_WIDTH);
    return (start + cut(row[row.length - 1], room)).trimEnd();
  }
}
