/** Calls to etcd. Each goes to one member, and one that gets no answer moves the next call on to another. */

import { rootCertificates } from 'node:tls';
import { Client, credentials, Metadata, type ServiceError, status } from '@grpc/grpc-js';
import { LOGIN, RANGE, type Range, type Rpc, type Stored, WATCH } from './messages.js';

export interface EtcdOptions {
  /** A user and password in any of them log in to all. */
  readonly urls: readonly URL[];
  readonly ca?: Buffer;
  readonly cert?: Buffer;
  readonly key?: Buffer;
}

const ANSWERS = [status.NOT_FOUND, status.OUT_OF_RANGE, status.PERMISSION_DENIED];

/** A failed call. Unless it `isAnswer`, it may still take effect, even later. */
export class EtcdError extends Error {
  /** A working member has dealt with the call, and another would say the same. */
  readonly isAnswer: boolean;
  /** The write may have been applied all the same. */
  readonly isOutOfSpace: boolean;
  /** The credentials are wrong or do not suffice, which trying again will not mend. */
  readonly isRefusal: boolean;
  readonly needsLogin: boolean;

  constructor({ code, details }: ServiceError) {
    super(`etcd: ${details}`);
    this.isOutOfSpace = /database space exceeded/.test(details);
    this.isAnswer = this.isOutOfSpace || ANSWERS.includes(code);
    this.isRefusal =
      code === status.PERMISSION_DENIED ||
      /authentication failed|user name is empty|authentication is not enabled/.test(details);
    this.needsLogin =
      code === status.UNAUTHENTICATED || /invalid auth token|revision of auth store is old/.test(details);
  }
}

const CALL_MS = 1500;
const CHANNEL_OPTIONS = {
  'grpc.enable_http_proxy': 0,
  'grpc.enable_retries': 0,
  'grpc.max_receive_message_length': -1,
  'grpc-node.max_session_memory': 256,
  'grpc-node.flow_control_window': 4 * 2 ** 20,
  'grpc.initial_reconnect_backoff_ms': 100,
  'grpc.max_reconnect_backoff_ms': 500,
  // A connection that a network fault has left hanging is replaced. etcd allows a ping every five seconds.
  'grpc.keepalive_time_ms': 10_000,
  'grpc.keepalive_timeout_ms': 3000,
};

/** gRPC would take a missing port for 443, whatever the scheme. */
function targetOf({ hostname, port, protocol }: URL): string {
  return `${hostname}:${port || (protocol === 'https:' ? 443 : 80)}`;
}

export class EtcdClient {
  readonly #members: readonly Client[];
  readonly #login: { name: string; password: string } | null;
  #current = 0;
  #token: Promise<string> | null = null;
  /** Ends the watch, so that it follows the calls to another member. */
  #endWatch: (() => void) | null = null;

  constructor({ urls, ca, cert, key }: EtcdOptions) {
    const secure = (): ReturnType<typeof credentials.createSsl> =>
      credentials.createSsl(ca ?? Buffer.from(rootCertificates.join('\n')), key, cert);
    const user = urls.find(({ username }) => username !== '');
    this.#members = urls.map(
      (url) =>
        new Client(
          targetOf(url),
          url.protocol === 'https:' ? secure() : credentials.createInsecure(),
          CHANNEL_OPTIONS,
        ),
    );
    this.#login = user
      ? { name: decodeURIComponent(user.username), password: decodeURIComponent(user.password) }
      : null;
  }

  /** One try, or two if the first only showed that the login has run out. */
  async call<Request, Response>(rpc: Rpc<Request, Response>, request: Request): Promise<Response> {
    try {
      return await this.#send(rpc, request, await this.#metadata());
    } catch (error) {
      if (!(error instanceof EtcdError && error.needsLogin)) throw error;
      this.#token = null;
      return this.#send(rpc, request, await this.#metadata());
    }
  }

  /** Reads at one moment, linearizably. */
  async read(range: Range): Promise<readonly Stored[]> {
    return (await this.call(RANGE, range)).items;
  }

  /** Starts a watch unless one runs. It is a hint only: it may be late, or stop without a word. */
  async watch(create: Range, onHint: () => void): Promise<void> {
    const metadata = await this.#metadata();
    if (this.#endWatch !== null) return;
    const stream = this.#members[this.#current].makeBidiStreamRequest(
      WATCH.path,
      WATCH.encode,
      WATCH.decode,
      metadata,
    );
    const end = (): void => {
      if (this.#endWatch === end) this.#endWatch = null;
      stream.cancel();
    };
    this.#endWatch = end;
    stream.on('data', ({ canceled }) => (canceled ? end() : onHint()));
    stream.on('error', end).on('end', end).write({ create });
  }

  close(): void {
    this.#endWatch?.();
    for (const member of this.#members) member.close();
  }

  async #metadata(): Promise<Metadata> {
    const metadata = new Metadata();
    // A member that is cut off from the others then refuses at once.
    metadata.set('hasleader', 'true');
    if (this.#login === null) return metadata;
    this.#token ??= this.#send(LOGIN, this.#login, metadata.clone()).then(({ token }) => token);
    const token = await this.#token.catch((error) => {
      this.#token = null;
      throw error;
    });
    metadata.set('token', token);
    return metadata;
  }

  #send<Request, Response>(
    { path, encode, decode }: Rpc<Request, Response>,
    request: Request,
    metadata: Metadata,
  ): Promise<Response> {
    const index = this.#current;
    return new Promise((resolve, reject) => {
      this.#members[index].makeUnaryRequest(
        path,
        encode,
        decode,
        request,
        metadata,
        { deadline: Date.now() + CALL_MS },
        (error, response) => {
          if (error === null) return resolve(response as Response);
          const failure = new EtcdError(error);
          if (this.#current === index && !failure.isAnswer) {
            this.#current = (index + 1) % this.#members.length;
            this.#endWatch?.();
          }
          reject(failure);
        },
      );
    });
  }
}
