/**
 * The part of the browser that the console uses. TypeScript's own DOM types are global, and would hide mistakes
 * in the server, which is compiled with this code. Nothing here parses markup, so stored data stays text.
 */

export type Child = Element | string;

export interface Element {
  textContent: string;
  className: string;
  title: string;
  hidden: boolean;
  readonly clientWidth: number;
  readonly style: { width: string };
  readonly children: ArrayLike<Element>;
  scrollTop: number;
  insertBefore(child: Element, next: Element | null): void;
  remove(): void;
  replaceChildren(...children: Child[]): void;
  append(...children: Child[]): void;
  setAttribute(name: string, value: string): void;
  addEventListener(type: string, listener: (event: Event) => void): void;
  focus(): void;
}

export interface Control extends Element {
  value: string;
  checked: boolean;
  disabled: boolean;
  readOnly: boolean;
}

export interface Dialog extends Element {
  showModal(): void;
  close(): void;
}

interface Browser extends EventTarget {
  readonly document: EventTarget & {
    readonly hidden: boolean;
    createElement(tag: string): Element;
    getElementById(id: string): Element | null;
  };
  readonly location: { hash: string; reload(): void };
  readonly sessionStorage: {
    getItem(name: string): string | null;
    setItem(name: string, value: string): void;
    removeItem(name: string): void;
  };
  readonly ResizeObserver: new (onResize: () => void) => { observe(element: Element): void };
  confirm(question: string): boolean;
}

export const window = globalThis as unknown as Browser;

export function byId<E extends Element = Element>(id: string): E {
  const found = window.document.getElementById(id);
  if (found === null) throw new Error(`the page has no #${id}`);
  return found as E;
}

export function element(tag: string, className: string, ...children: Child[]): Element {
  const made = window.document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

export function button(className: string, label: string, onClick: () => void): Element {
  const made = element('button', className, label);
  made.addEventListener('click', onClick);
  return made;
}

/** Handles a form in the page, where the browser would load another. */
export function onSubmit(formId: string, handle: () => void): void {
  byId(formId).addEventListener('submit', (event) => {
    event.preventDefault();
    handle();
  });
}

/** Shows a message or an error in its place, or with null hides the place. */
export function notify(place: Element, message: unknown): void {
  place.hidden = message === null;
  place.textContent = message instanceof Error ? message.message : String(message ?? '');
}
