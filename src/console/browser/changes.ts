import { byId, type Element, element } from './dom.js';
import { bytesField } from './entries.js';
import { type Http, sleep } from './http.js';
import { spell } from './spelling.js';

const KEPT_LINES = 100;
const RETRY_MS = 1000;
/** A server can write far faster than a page can read. Past this, the watch rests and starts anew. */
const CHARS_PER_SECOND = 2 ** 20;

interface Change {
  readonly type: 'put' | 'delete' | 'expire' | 'deleteRange';
  readonly entry?: object;
  readonly range?: object;
}

function subjectOf(change: Change): string {
  const { range, entry = change } = change;
  if (range === undefined) return spell(bytesField(entry, 'key'));
  const names = Object.keys(range).map((name) => name.replace('Base64', ''));
  return names.map((name) => `${name} ${spell(bytesField(range, name))}`).join(', ') || 'all keys';
}

function lineOf(revision: number, change: Change): Element {
  return element(
    'li',
    '',
    element('span', `tag ${change.type}`, change.type === 'deleteRange' ? 'range' : change.type),
    element('span', 'subject', subjectOf(change)),
    element('span', 'muted', String(revision)),
  );
}

/** The latest changes under a prefix. It reads the event stream itself, since EventSource cannot send a token. */
export class Changes {
  readonly #http: Http;
  readonly #onChange: () => void;
  /** The newest first. */
  #lines: Element[] = [];
  #following = new AbortController();

  /** `onChange` is also called when a watch starts, since anything may have happened before. */
  constructor(http: Http, onChange: () => void) {
    this.#http = http;
    this.#onChange = onChange;
  }

  clear(): void {
    this.#lines = [];
    this.#add([]);
  }

  stop(): void {
    this.#following.abort();
  }

  async follow(prefix: Uint8Array): Promise<void> {
    this.stop();
    this.#following = new AbortController();
    const { signal } = this.#following;
    this.#setState('connecting');
    while (!signal.aborted) {
      const state = await this.#read(prefix, signal).catch(() => 'reconnecting');
      if (signal.aborted) return;
      this.#setState(state);
      await sleep(RETRY_MS);
    }
  }

  /** Resolves with the state to show once the stream has ended or been left. */
  async #read(prefix: Uint8Array, signal: AbortSignal): Promise<string> {
    const { body } = await this.#http.send('watch', { prefix }, { signal });
    const reader = (body as ReadableStream<Uint8Array>).pipeThrough(new TextDecoderStream()).getReader();
    this.#setState('live');
    this.#markGap();
    this.#onChange();
    let rest = '';
    let allowance = CHARS_PER_SECOND;
    let last = performance.now();
    while (allowance > 0) {
      const { done, value } = await reader.read();
      if (done) return 'reconnecting';
      const now = performance.now();
      const earned = ((now - last) / 1000) * CHARS_PER_SECOND;
      allowance = Math.min(allowance + earned, CHARS_PER_SECOND) - value.length;
      last = now;
      const blocks = (rest + value).split('\n\n');
      rest = blocks.pop() as string;
      this.#take(blocks);
    }
    await reader.cancel();
    return 'sampling';
  }

  #take(blocks: readonly string[]): void {
    const lines = blocks.slice(-KEPT_LINES).flatMap((block) => {
      const data = /\ndata: (.*)/s.exec(block)?.[1] ?? '{}';
      const { revision, events = [] } = JSON.parse(data) as { revision: number; events?: Change[] };
      return events.slice(-KEPT_LINES).map((change) => lineOf(revision, change));
    });
    if (lines.length === 0) return;
    this.#add(lines.reverse());
    this.#onChange();
  }

  #markGap(): void {
    if (this.#lines.length > 0 && this.#lines[0].className !== 'gap')
      this.#add([element('li', 'gap', 'changes may be missing here')]);
  }

  #add(lines: readonly Element[]): void {
    this.#lines = [...lines, ...this.#lines].slice(0, KEPT_LINES);
    byId('changes').replaceChildren(...this.#lines);
    byId('no-changes').hidden = this.#lines.length > 0;
  }

  #setState(state: string): void {
    const place = byId('watch-state');
    place.textContent = state;
    place.className = `state ${state}`;
  }
}
