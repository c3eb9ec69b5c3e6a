import { escapeJson } from '../../console/browser/spelling.js';

const DEFAULT_COLUMNS = 80;

/** JSON texts as lines. Even in a pipe they have no control characters, since it may end at a terminal. */
export function jsonLines(texts: readonly string[]): string {
  return texts.map((text) => `${escapeJson(text)}\n`).join('');
}

/** The standard output. Each write resolves once it has left, so a slow reader holds the command back. */
export class Output {
  readonly isTerminal = process.stdout.isTTY === true;
  /** Whether to print for a person, and not JSON. */
  readonly isReadable: boolean;

  constructor(wantsJson: boolean) {
    this.isReadable = this.isTerminal && !wantsJson;
    // The write that failed reports it.
    process.stdout.on('error', () => {});
  }

  get columns(): number {
    return process.stdout.columns || DEFAULT_COLUMNS;
  }

  write(chunk: string | Uint8Array): Promise<void> {
    return new Promise((resolve, reject) =>
      process.stdout.write(chunk, (error) => (error ? reject(error) : resolve())),
    );
  }

  /** Prints a result in the form that suits the reader. */
  report(result: object, sentence: string): Promise<void> {
    return this.write(this.isReadable ? `${sentence}\n` : jsonLines([JSON.stringify(result)]));
  }
}
