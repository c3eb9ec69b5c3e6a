import { byId, type Control, type Dialog, notify, onSubmit, window } from './dom.js';

const STORAGE_NAME = 'btkv-token';

/** The access token, which lasts as long as the tab, and the dialog that asks for it. */
export class Token {
  readonly #dialog = byId<Dialog>('token-dialog');
  readonly #input = byId<Control>('token');
  readonly #forget = byId('forget-token');
  readonly #waiting: (() => void)[] = [];

  constructor() {
    this.#forget.hidden = this.value === null;
    this.#forget.addEventListener('click', () => {
      window.sessionStorage.removeItem(STORAGE_NAME);
      window.location.reload();
    });
    // Nothing works without the token, so Escape does not dismiss the question.
    this.#dialog.addEventListener('close', () => this.#waiting.length > 0 && this.#dialog.showModal());
    onSubmit('token-form', () => this.#accept());
  }

  get value(): string | null {
    return window.sessionStorage.getItem(STORAGE_NAME);
  }

  /** Resolves when there is another token to try than the refused one. */
  async replace(refused: string | null): Promise<void> {
    if (this.value !== refused) return;
    if (this.#waiting.length === 0) {
      notify(byId('token-error'), refused === null ? null : 'The server does not accept that token.');
      this.#dialog.showModal();
    }
    await new Promise<void>((resolve) => this.#waiting.push(resolve));
  }

  #accept(): void {
    window.sessionStorage.setItem(STORAGE_NAME, this.#input.value.trim());
    this.#input.value = '';
    this.#forget.hidden = false;
    for (const resume of this.#waiting.splice(0)) resume();
    this.#dialog.close();
  }
}
