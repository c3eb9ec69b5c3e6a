import { byId, type Control } from './dom.js';
import { decodeText, encodeText, escapeControls, hex, spell, unspell } from './spelling.js';
import { formatBytes } from './units.js';

/** A browser takes seconds to lay out more in a text area. */
const EDITABLE_BYTES = 256 * 1024;
const PREVIEW_BYTES = 16 * 1024;

interface Notation {
  /** Null if a text area would hide or alter some of the bytes. */
  write(bytes: Uint8Array): string | null;
  read(text: string): Uint8Array;
}

const NOTATIONS = {
  plain: {
    write(bytes) {
      const text = decodeText(bytes);
      return text !== null && escapeControls(text, '\n\t') === text ? text : null;
    },
    read: encodeText,
  },
  escaped: { write: (bytes) => spell(bytes, '\n'), read: unspell },
  hex: {
    write: (bytes) => Array.from(bytes, (byte) => hex(byte)).join(' '),
    read(text) {
      const digits = text.replace(/\s/g, '');
      if (digits.length % 2 === 1 || /[^\da-f]/i.test(digits))
        throw new SyntaxError('Hex needs two digits, 0 to 9 or a to f, for each byte.');
      return Uint8Array.from(digits.match(/../g) ?? [], (pair) => Number.parseInt(pair, 16));
    },
  },
} satisfies Record<string, Notation>;

type NotationName = keyof typeof NOTATIONS;

/** A text area for any bytes, which gives back exactly those that it was given until the user changes them. */
export class ValueField {
  readonly #area = byId<Control>('value');
  readonly #select = byId<Control>('notation');
  #notation: NotationName = 'plain';
  /** A value that is too large to edit, of which only the start is shown. */
  #whole: Uint8Array | null = null;

  constructor(onError: (error: unknown) => void) {
    this.#select.addEventListener('change', () => {
      const wanted = this.#select.value as NotationName;
      try {
        this.write(this.read(), wanted);
        onError(this.#notation === wanted ? null : 'Plain text cannot show these bytes.');
      } catch (error) {
        this.#select.value = this.#notation;
        onError(error);
      }
    });
  }

  /** Bytes that `notation` cannot hold are shown escaped. */
  write(bytes: Uint8Array, notation: NotationName): void {
    this.#whole = bytes.length > EDITABLE_BYTES ? bytes : null;
    const shown = this.#whole ? bytes.subarray(0, PREVIEW_BYTES) : bytes;
    const text = NOTATIONS[notation].write(shown);
    this.#notation = text === null ? 'escaped' : notation;
    this.#select.value = this.#notation;
    this.#area.value = text ?? NOTATIONS.escaped.write(shown);
    this.#area.readOnly = this.#whole !== null;
    byId('value-note').textContent = this.#whole
      ? `The first ${formatBytes(PREVIEW_BYTES)} of ${formatBytes(bytes.length)}: too large to edit here`
      : '';
  }

  /** Throws a SyntaxError if the text is not in its notation. */
  read(): Uint8Array {
    return this.#whole ?? NOTATIONS[this.#notation].read(this.#area.value);
  }
}
