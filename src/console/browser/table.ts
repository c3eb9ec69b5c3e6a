import { button, byId, type Element, element } from './dom.js';
import type { Row } from './rows.js';
import { spell } from './spelling.js';

/** What a click on the key of each type of row does. */
export type Openers = Readonly<Record<Row['type'], (key: Uint8Array) => void>>;

interface Shown {
  readonly line: Element;
  readonly cells: readonly Element[];
}

/** A row keeps its elements while it stays, so that a refresh loses no click, focus or selection. */
export class Table {
  readonly #open: Openers;
  #shown = new Map<string, Shown>();

  constructor(open: Openers) {
    this.#open = open;
  }

  draw(rows: readonly Row[]): void {
    const shown = new Map<string, Shown>();
    for (const row of rows) {
      const id = `${row.type} ${spell(row.key)}`;
      const elements = this.#shown.get(id) ?? this.#make(row);
      for (const [i, cell] of elements.cells.entries())
        if (cell.textContent !== row.cells[i]) cell.textContent = row.cells[i];
      shown.set(id, elements);
    }
    for (const [id, { line }] of this.#shown) if (!shown.has(id)) line.remove();
    const body = byId('rows');
    for (const [i, { line }] of [...shown.values()].entries())
      if (body.children[i] !== line) body.insertBefore(line, body.children[i] ?? null);
    this.#shown = shown;
  }

  #make({ type, key, cells: texts }: Row): Shown {
    const link = button('link', spell(key), () => this.#open[type](key));
    link.title = link.textContent;
    const cells = texts.map(() => element('td', ''));
    return { line: element('tr', type, element('td', '', link), ...cells), cells };
  }
}
