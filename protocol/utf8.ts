import { isUtf8 } from 'node:buffer';
import type { Slice } from './slice.js';

const SHORT_BYTES = 256;

/** Whether the bytes are valid UTF-8. Short ASCII, the usual key, is settled without making a Buffer. */
export function isText(bytes: Slice): boolean {
  const { view, start, length } = bytes;
  if (length <= SHORT_BYTES) {
    let bits = 0;
    let i = 0;
    for (; i + 4 <= length; i += 4) bits |= view.getInt32(start + i, true);
    for (; i < length; i++) bits |= view.getUint8(start + i);
    if ((bits & 0x80808080) === 0) return true;
  }
  return isUtf8(bytes.borrow());
}
