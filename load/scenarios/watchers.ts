/** A connection that holds watches on prefixes that lie among the keys, and match none of them. */

import { on } from 'node:events';
import { connect } from 'node:net';
import { Packr, UnpackrStream } from 'msgpackr';
import type { Loaded } from '../lab.js';

const REPLY = 1;
const OVERTIME_MS = 60_000;
const packr = new Packr({ useRecords: false });

/** Runs `action`, of about `seconds`, with `watches` in place. Afterwards one must fire, to show that they were. */
export async function whileWatching<T>(
  { port, data, count }: Loaded,
  watches: number,
  seconds: number,
  action: () => Promise<T>,
): Promise<T> {
  const socket = connect(port, '127.0.0.1');
  const decoder = socket.pipe(new UnpackrStream({ useRecords: false }));
  socket.on('error', (error) => decoder.destroy(error));
  const messages = on(decoder, 'data', {
    signal: AbortSignal.timeout(Math.ceil(seconds * 1000) + OVERTIME_MS),
  });
  const send = (method: string, ...params: unknown[]) =>
    socket.write(Buffer.from(packr.pack([0, 0, method, params])));
  const expect = async (replies: number, changes: number): Promise<void> => {
    while (replies + changes > 0) {
      const [message] = (await messages.next()).value;
      const isDue =
        message[0] === REPLY
          ? message[2] === null && replies-- > 0
          : message[1] === 'changes' && changes-- > 0;
      if (!isDue) throw new Error(`the watching connection got ${JSON.stringify(message)}`);
    }
  };
  const prefix = (watch: number): string =>
    `${data.keyText(Math.floor((watch * count) / watches))}/${watch}/`;
  try {
    for (let watch = 0; watch < watches; watch++) send('watch', { prefix: prefix(watch) });
    await expect(watches, 0);
    const result = await action();
    send('put', prefix(watches - 1), '');
    send('delete', prefix(watches - 1));
    await expect(2, 2);
    return result;
  } finally {
    socket.destroy();
  }
}
