import { BtkvError } from '../../../protocol/errors.js';
import { type Client, connect } from '../../client/client.js';
import { readFlagFile, resolveToken } from '../secrets.js';
import type { Encoding } from './arguments.js';
import { Failure } from './failure.js';
import { Output } from './output.js';

export interface CommonFlags {
  readonly url: string;
  readonly token?: string;
  readonly tokenFile?: string;
  readonly tlsCa?: string;
  readonly encoding?: Encoding;
  readonly json?: boolean;
}

export interface Session<Flags = unknown> {
  readonly client: Client;
  readonly output: Output;
  readonly flags: CommonFlags & Flags;
  readonly args: readonly (string | undefined)[];
}

export type Action<Flags = unknown> = (session: Session<Flags>) => Promise<void>;

async function connectTo({ url, token, tokenFile, tlsCa }: CommonFlags): Promise<Client> {
  const ca = tlsCa === undefined ? undefined : readFlagFile('--tls-ca', tlsCa);
  const secret = resolveToken('token', token, tokenFile);
  try {
    return await connect(url, { token: secret, ca, keys: 'bytes' });
  } catch (error) {
    if (!(error instanceof BtkvError)) throw error;
    if (error.code === 'unauthorized' && secret === undefined)
      throw new Failure('this server needs a token: give --token, --token-file or BTKV_TOKEN', error);
    if (!error.message.includes('ECONNREFUSED')) throw error;
    throw new Failure(
      `${error.message}\nIs it running? Start it with btkv serve, or name it with --url.`,
      error,
    );
  }
}

/** Runs a command against the server that the flags name. */
export async function run(action: Action<never>, flags: CommonFlags, args: readonly string[]): Promise<void> {
  const client = await connectTo(flags);
  try {
    await (action as Action)({ client, output: new Output(flags.json ?? false), flags, args });
  } catch (error) {
    // A reader that closes the pipe, like head, has all that it wants.
    if ((error as NodeJS.ErrnoException).code !== 'EPIPE') throw error;
  } finally {
    await client.close();
  }
}
