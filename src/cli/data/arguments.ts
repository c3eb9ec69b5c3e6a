/** Keys, bounds and values from the command line, as bytes. */

import type { Bounds } from '../../../protocol/bounds.js';
import { BOUNDS } from '../../../protocol/requests.js';
import { decodeBase64 } from '../../../protocol/schema.js';
import { unspell } from '../../console/browser/spelling.js';
import { toKey } from '../../store/checks.js';
import { UserError } from '../user-error.js';

export type Encoding = 'text' | 'escaped' | 'base64';
export type BoundFlags = Bounds<string>;

interface Encoded {
  readonly encoding?: Encoding;
}

export function bytesOf(text: string, name: string, { encoding = 'text' }: Encoded): Uint8Array {
  // Node puts this character for the bytes of an argument that are not UTF-8, and they cannot be had back.
  if (text.includes('\ufffd'))
    throw new UserError(`${name} is not UTF-8 or holds U+FFFD; give it with --encoding escaped or base64`);
  if (encoding === 'text') return Buffer.from(text);
  if (encoding === 'base64') return decodeBase64(text, name);
  try {
    return unspell(text);
  } catch (error) {
    throw new UserError(`in ${name}, ${(error as Error).message}`);
  }
}

export function keyOf(text: string | undefined, flags: Encoded): Uint8Array {
  return toKey(text === undefined ? undefined : bytesOf(text, 'the key', flags)).borrow();
}

/** Only the bounds that were given. */
export function boundsOf(flags: BoundFlags & Encoded): Bounds {
  const given = (Object.keys(BOUNDS) as (keyof Bounds)[]).flatMap((name) =>
    flags[name] === undefined ? [] : [[name, bytesOf(flags[name], `--${name}`, flags)]],
  );
  return Object.fromEntries(given);
}
