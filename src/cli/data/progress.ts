import { SingleBar } from 'cli-progress';
import { formatEntries } from '../../console/browser/units.js';

/** Shorter work needs no bar. */
const DELAY_MS = 400;

/** A bar on the standard error, if that is a terminal and the work turns out to be long. */
export class Progress {
  readonly #bar: SingleBar;
  readonly #total: number | undefined;
  readonly #showsAt = performance.now() + DELAY_MS;
  #isShown = false;

  /** `total` is in any unit. Without one, only the entries so far are shown. */
  constructor(label: string, total: number | undefined) {
    this.#total = total;
    this.#bar = new SingleBar({
      format: `${label} ${total === undefined ? '' : '{bar} {percentage}%  '}{entries}`,
      barsize: 30,
      barCompleteChar: '█',
      barIncompleteChar: '░',
      clearOnComplete: true,
      // Otherwise Ctrl-C would leave the terminal with its line wrap off.
      linewrap: true,
    });
  }

  update(done: number, entries: number): void {
    if (performance.now() < this.#showsAt) return;
    const payload = { entries: formatEntries(entries) };
    if (this.#isShown) this.#bar.update(done, payload);
    else this.#bar.start(this.#total ?? 1, done, payload);
    this.#isShown = true;
  }

  stop(): void {
    this.#bar.stop();
  }
}
