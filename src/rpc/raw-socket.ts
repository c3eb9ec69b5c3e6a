/**
 * Reading and writing a plain TCP socket without Node's streams, which would allocate for every read and write.
 * Node offers a reusable read buffer only to sockets that connect, so this reaches for the private handle of an
 * accepted one. Where that is not as expected, and under TLS, the streams do the work.
 */

import { Buffer } from 'node:buffer';
import { writeSync } from 'node:fs';
import { Socket, type SocketConstructorOpts } from 'node:net';
import { viewOf } from '../../protocol/slice.js';

interface WithHandle {
  _handle: { fd?: number; useUserBuffer?: unknown } | null;
}

/** Every connection reads into this, and keeps nothing that points into it. */
export const READ_BUFFER = Buffer.allocUnsafeSlow(2 ** 18);
export const READ_VIEW = viewOf(READ_BUFFER);

/** Takes over a socket that has not been read from. The result emits 'read', with a length, instead of 'data'. */
export function withSharedBuffer(accepted: Socket): Socket {
  const inner = accepted as unknown as WithHandle;
  const handle = inner._handle;
  if (typeof handle?.useUserBuffer !== 'function') return accepted;
  inner._handle = null;
  accepted.destroy();
  const onread = { buffer: READ_BUFFER, callback: (length: number) => socket.emit('read', length) || true };
  const socket: Socket = new Socket({ handle, onread, allowHalfOpen: true } as SocketConstructorOpts);
  return socket;
}

/** Hands the kernel what it takes at once of the first `length` bytes, and returns how many that was. */
export function writeNow(socket: Socket, bytes: Uint8Array, length: number): number {
  const fd = (socket as unknown as WithHandle)._handle?.fd ?? -1;
  if (fd < 0 || socket.writableLength > 0 || 'encrypted' in socket) return 0;
  try {
    return writeSync(fd, bytes, 0, length);
  } catch {
    // It is full or broken. The stream waits for the one and reports the other.
    return 0;
  }
}
