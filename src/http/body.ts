import type { IncomingMessage } from 'node:http';
import { ByteWriter } from '../../protocol/byte-writer.js';
import { badRequest, tooLarge } from '../../protocol/errors.js';

/** Reads a request's body as it was sent. One that declares too much is refused unread. */
export function readBody(request: IncomingMessage, what: string, limitBytes: number): Promise<Buffer> {
  const encoding = request.headers['content-encoding'];
  if (encoding !== undefined && encoding !== 'identity')
    throw badRequest('Content-Encoding is not supported');
  if (Number(request.headers['content-length'] ?? 0) > limitBytes) throw tooLarge(what, limitBytes);
  return new Promise((resolve, reject) => {
    const body = new ByteWriter(0);
    const onData = (chunk: Buffer): void => {
      if (body.length + chunk.length <= limitBytes) {
        body.bytes(chunk);
        return;
      }
      request.off('data', onData);
      reject(tooLarge(what, limitBytes));
    };
    request.on('data', onData);
    request.on('end', () => resolve(body.written()));
    request.on('error', () => reject(badRequest('the request ended inside its body')));
  });
}
