import { once } from 'node:events';
import { open, rename, rm } from 'node:fs/promises';
import { get as getHttp, type IncomingMessage } from 'node:http';
import { get as getHttps } from 'node:https';
import { dirname } from 'node:path';
import { text } from 'node:stream/consumers';
import { DISK } from '../log/file-system.js';
import { consume, decodeSnapshot } from '../log/snapshot.js';
import { readFlagFile, resolveToken } from './secrets.js';
import { UserError } from './user-error.js';

export interface BackupFlags {
  readonly httpUrl: string;
  readonly token?: string;
  readonly tokenFile?: string;
  readonly tlsCa?: string;
}

const IDLE_MS = 60_000;

async function request({ httpUrl, token, tokenFile, tlsCa }: BackupFlags): Promise<IncomingMessage> {
  if (!/^https?:\/\//.test(httpUrl) || !URL.canParse(httpUrl))
    throw new UserError('--http-url must be like http://host:7380');
  const url = new URL('v1/backup', httpUrl.endsWith('/') ? httpUrl : `${httpUrl}/`);
  const secret = resolveToken('token', token, tokenFile);
  const sent = (url.protocol === 'https:' ? getHttps : getHttp)(url, {
    headers: secret === undefined ? {} : { authorization: `Bearer ${secret}` },
    ca: tlsCa === undefined ? undefined : readFlagFile('--tls-ca', tlsCa),
    timeout: IDLE_MS,
    agent: false,
  });
  sent.on('timeout', () => sent.destroy(new Error('it stopped answering')));
  const [response]: IncomingMessage[] = await once(sent, 'response').catch((error) => {
    throw new UserError(`cannot reach a btkv server at ${url.origin}: ${error.message || error.code}`);
  });
  sent.on('error', () => {});
  if (response.statusCode === 200) return response;
  const message = /"message":"([^"]*)"/.exec(await text(response))?.[1] ?? `status ${response.statusCode}`;
  throw new UserError(`${url.origin} refused the backup: ${message}`);
}

/** Passes the backup to `write` while verifying it, and returns its revision. */
async function download(
  response: IncomingMessage,
  write: (chunk: Uint8Array) => Promise<unknown>,
): Promise<number> {
  async function* chunks(): AsyncGenerator<Uint8Array> {
    for await (const chunk of response) {
      await write(chunk);
      yield chunk;
    }
  }
  try {
    return (await consume((await decodeSnapshot(chunks(), 'the backup')).content, () => {})).exactAt;
  } catch (error) {
    throw response.errored ? new UserError("the backup was cut off; the server's log says why") : error;
  }
}

/** The file gets its name only once it is whole and synced. */
async function saveAs(path: string, response: IncomingMessage): Promise<number> {
  const draft = `${path}.${process.pid}.tmp`;
  const file = await open(draft, 'w', 0o600);
  try {
    const revision = await download(response, (chunk) => file.writeFile(chunk));
    await file.sync();
    await rename(draft, path);
    await DISK.syncFolder(dirname(path));
    return revision;
  } finally {
    await file.close();
    await rm(draft, { force: true });
  }
}

export async function backupCommand(path: string, flags: BackupFlags): Promise<void> {
  if (path === '-' && process.stdout.isTTY)
    throw new UserError('a backup is binary: name a file, or redirect the output');
  const response = await request(flags);
  if (path === '-')
    await download(response, async (chunk) => process.stdout.write(chunk) || once(process.stdout, 'drain'));
  else console.log(`Saved revision ${await saveAs(path, response)} as ${path}.`);
}
