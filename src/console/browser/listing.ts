import { button, byId, type Control, notify } from './dom.js';
import type { Entries } from './entries.js';
import { sleep } from './http.js';
import { type Row, rowsOf } from './rows.js';
import { spell } from './spelling.js';
import { type Openers, Table } from './table.js';
import { formatEntries } from './units.js';

const PAGE_ROWS = 50;
const DELIMITER = '/';
/** The least pause between two reads that changes cause. */
const REFRESH_MS = 500;

/** The entries under a prefix, a page at a time. */
export class Listing {
  readonly #entries: Entries;
  readonly #open: Openers;
  readonly #table: Table;
  readonly #grouped = byId<Control>('grouped');
  readonly #reverse = byId<Control>('reverse');
  readonly #previous = byId<Control>('previous');
  readonly #next = byId<Control>('next');
  #prefix: Uint8Array = new Uint8Array();
  /** The cursors that led to this page. */
  #trail: readonly string[] = [];
  #nextTrail: readonly string[] = [];
  /** Counts the reads, so that a slow one cannot replace the result of a later one. */
  #reads = 0;
  #isStale = false;
  #isRefreshing = false;

  constructor(entries: Entries, open: Openers) {
    this.#entries = entries;
    this.#open = open;
    this.#table = new Table(open);
    for (const box of [this.#grouped, this.#reverse]) box.addEventListener('change', () => this.#turnTo([]));
    this.#previous.addEventListener('click', () => this.#turnTo(this.#trail.slice(0, -1)));
    this.#next.addEventListener('click', () => this.#turnTo(this.#nextTrail));
  }

  show(prefix: Uint8Array): void {
    this.#prefix = prefix;
    const crumb = (label: string, end: number) =>
      button('link', label, () => this.#open.prefix(prefix.subarray(0, end)));
    const crumbs = [crumb('All keys', 0)];
    for (let start = 0; start < prefix.length; ) {
      const end = prefix.indexOf(DELIMITER.charCodeAt(0), start) + 1 || prefix.length;
      crumbs.push(crumb(spell(prefix.subarray(start, end)), end));
      start = end;
    }
    byId('crumbs').replaceChildren(...crumbs);
    void this.#turnTo([]);
  }

  /** Reads the page again soon. However often it is called, reading takes at most a fifth of the time. */
  async refresh(): Promise<void> {
    this.#isStale = true;
    if (this.#isRefreshing) return;
    this.#isRefreshing = true;
    while (this.#isStale) {
      this.#isStale = false;
      const start = performance.now();
      await this.#turnTo(this.#trail);
      await sleep(Math.min(Math.max(REFRESH_MS, 4 * (performance.now() - start)), 10 * REFRESH_MS));
    }
    this.#isRefreshing = false;
  }

  async #turnTo(trail: readonly string[]): Promise<void> {
    const read = ++this.#reads;
    const prefix = this.#prefix;
    const reverse = this.#reverse.checked;
    const delimiter = this.#grouped.checked ? DELIMITER : undefined;
    if (trail !== this.#trail) {
      // Next must not follow a cursor of the listing that is being left.
      this.#next.disabled = true;
      byId('listing').scrollTop = 0;
    }
    this.#trail = trail;
    try {
      const [page, count] = await Promise.all([
        this.#entries.page({ prefix, reverse, delimiter, limit: PAGE_ROWS, cursor: trail.at(-1) }),
        this.#entries.count(prefix),
      ]);
      const rows = await rowsOf(this.#entries, page);
      if (read !== this.#reads) return;
      if (rows.length === 0 && trail.length > 0) await this.#turnTo(trail.slice(0, -1));
      else this.#draw(reverse ? rows.reverse() : rows, count, page.cursor);
    } catch (error) {
      if (read === this.#reads) notify(byId('listing-error'), error);
    }
  }

  #draw(rows: readonly Row[], count: number, cursor: string | null): void {
    this.#table.draw(rows);
    this.#nextTrail = cursor === null ? this.#trail : [...this.#trail, cursor];
    this.#next.disabled = cursor === null;
    this.#previous.disabled = this.#trail.length === 0;
    byId('empty').hidden = rows.length > 0;
    byId('count').textContent = formatEntries(count);
    byId('page-number').textContent = `Page ${this.#trail.length + 1}`;
    notify(byId('listing-error'), null);
  }
}
