/** A thread that streams the whole store for each message, so that reading does not delay the timed requests. */

import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { parentPort, workerData } from 'node:worker_threads';

const NEWLINE = 0x0a;

parentPort?.on('message', async () => {
  const headers = { accept: 'application/x-ndjson' };
  const request = get({ host: '127.0.0.1', port: workerData, path: '/v1/range', headers });
  const [response] = (await once(request, 'response')) as [IncomingMessage];
  if (response.statusCode !== 200) throw new Error(`the scan got the status ${response.statusCode}`);
  let lines = 0;
  for await (const chunk of response as AsyncIterable<Buffer>) {
    for (let at = chunk.indexOf(NEWLINE); at >= 0; at = chunk.indexOf(NEWLINE, at + 1)) lines++;
  }
  parentPort?.postMessage(lines);
});
