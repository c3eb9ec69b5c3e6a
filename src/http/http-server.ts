import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify';
import { BtkvError, badRequest, tooLarge } from '../../protocol/errors.js';
import { checkRight, Right } from '../service/access.js';
import type { Service, Tls } from '../service/service.js';
import { ADMIN_ROUTES } from './admin-routes.js';
import { readBody } from './body.js';
import { BrowserGuard, type HostRules } from './browser-guard.js';
import { KEY_PATH, KEY_ROUTES } from './key-routes.js';
import { RANGE_ROUTES } from './range-routes.js';
import type { Answer, Route } from './route.js';
import { refusalAnswer, refuseSocket, send } from './sender.js';
import { parseQuery, pathOf, percentDecode } from './url.js';

const ROUTES: readonly Route[] = [...KEY_ROUTES, ...RANGE_ROUTES, ...ADMIN_ROUTES];
const KEY_PATH_START = KEY_PATH.replace('{key}', '');
const ROUTER_KEY_PATH = `${KEY_PATH_START}key`;
/** Five bounds of the longest keys, every byte percent-encoded, and a cursor. */
const HEADER_BYTES = 96 * 1024;
const KEEP_ALIVE_MS = 72_000;
/** Requests that may wait on one connection for those before them. */
const MAX_PIPELINED = 256;

/** The router would refuse or alter some keys and queries, so it sees neither. */
function routerPath({ url = '' }: IncomingMessage): string {
  return url.startsWith(KEY_PATH_START) ? ROUTER_KEY_PATH : pathOf(url);
}

function routerPathOf({ path }: Route): string {
  return path === KEY_PATH ? ROUTER_KEY_PATH : path;
}

function noRoute({ method, url }: FastifyRequest): BtkvError {
  const methods = ROUTES.filter((route) => routerPathOf(route) === url).map((route) => route.method);
  if (methods.length === 0)
    return new BtkvError('not_found', `no such route; keys are under ${KEY_PATH_START}`);
  const hint = method === 'POST' && methods.includes('PUT') ? '; with curl, add -X PUT' : '';
  return new BtkvError('unknown_method', `this route takes ${methods.join(', ')}, not ${method}${hint}`);
}

/** Why Node's parser gave up. */
function parserRefusal(code: string | undefined): BtkvError {
  if (code === 'HPE_HEADER_OVERFLOW') return tooLarge('the URL with its headers', HEADER_BYTES);
  if (code === 'HPE_INVALID_URL')
    return badRequest('the URL must percent-encode spaces and all that is not ASCII');
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT')
    return badRequest('the request did not arrive within --request-timeout');
  return badRequest(`not a whole HTTP request (${code})`);
}

function bearerToken(authorization: string | undefined): string | undefined {
  return authorization === undefined ? undefined : /^Bearer +(.*)$/i.exec(authorization)?.[1];
}

/** The HTTP front. */
export class HttpServer {
  readonly #service: Service;
  readonly #guard: BrowserGuard;
  readonly #app: FastifyInstance;
  readonly #pipelined = new WeakMap<Socket, number>();
  /** Node's own list leaves out those that are still in their TLS handshake. */
  readonly #sockets = new Set<Socket>();
  #closing = false;

  constructor(service: Service, options: HostRules & { readonly tls?: Tls }) {
    const { requestTimeoutMs } = service.traffic.limits;
    const nodeOptions = {
      maxHeaderSize: HEADER_BYTES,
      headersTimeout: requestTimeoutMs,
      requestTimeout: requestTimeoutMs,
      connectionsCheckingInterval: Math.ceil(requestTimeoutMs / 4),
    };
    const transport = options.tls
      ? { https: { ...nodeOptions, ...options.tls, handshakeTimeout: requestTimeoutMs } }
      : { http: nodeOptions };
    this.#service = service;
    this.#guard = new BrowserGuard(options);
    const app: FastifyInstance = Fastify({
      ...(transport as object),
      // Its request log would hold URLs, and so keys.
      logger: false,
      exposeHeadRoutes: false,
      return503OnClosing: false,
      forceCloseConnections: 'idle',
      keepAliveTimeout: KEEP_ALIVE_MS,
      requestTimeout: requestTimeoutMs,
      rewriteUrl: routerPath,
      clientErrorHandler: (cause, socket) => refuseSocket(socket, parserRefusal(cause.code)),
      frameworkErrors: (_error, request, reply) => this.#refuse(reply, noRoute(request)),
    });
    // Routes read their own bodies. Fastify's parsers would round big integers and refuse curl's default type.
    for (const method of ['PUT', 'POST', 'DELETE', 'PATCH', 'OPTIONS']) {
      app.addHttpMethod(method, { hasBody: false, overrideExisting: true });
    }
    for (const route of ROUTES) {
      app.route({
        method: route.method === 'GET' ? ['GET', 'HEAD'] : route.method,
        url: routerPathOf(route),
        handler: (request, reply) => this.#inTurn(route, request, reply.hijack().raw),
      });
    }
    app.setNotFoundHandler((request, reply) => this.#refuse(reply, noRoute(request)));
    app.setErrorHandler((error, _request, reply) => this.#refuse(reply, error));
    // The client is told to send its body only once the request is known to be acceptable.
    app.server.on('checkContinue', (request, response) => app.server.emit('request', request, response));
    app.server.on('connection', (socket) => this.#admit(socket, options.tls !== undefined));
    this.#app = app;
  }

  async listen(host: string, port: number): Promise<number> {
    await this.#app.ready();
    // Not Fastify's own listen, which for "localhost" starts further servers that lack the listeners above.
    const server = this.#app.server;
    await new Promise((resolve, reject) =>
      server.once('error', reject).listen({ host, port, backlog: 4096 }, () => resolve(null)),
    );
    server.on('error', (err) =>
      this.#service.logger.warn({ err }, 'an HTTP connection could not be accepted'),
    );
    return (server.address() as AddressInfo).port;
  }

  /** Answers the requests under way and closes every connection, by force after `graceMs`. */
  async close(graceMs: number): Promise<void> {
    this.#closing = true;
    const timer = setTimeout(() => {
      for (const socket of this.#sockets) socket.destroy();
    }, graceMs);
    await new Promise((resolve) => this.#app.server.close(resolve));
    clearTimeout(timer);
  }

  #admit(socket: Socket, isTls: boolean): void {
    const refusal = this.#service.traffic.admitConnection(socket);
    if (refusal === null) {
      this.#sockets.add(socket);
      socket.once('close', () => this.#sockets.delete(socket));
    } else if (isTls) socket.destroy();
    else refuseSocket(socket, refusal);
  }

  /** A pipelined request waits for the response before it to leave, so a connection holds one at a time. */
  #inTurn(route: Route, request: FastifyRequest, response: ServerResponse): void {
    const socket = request.raw.socket;
    // The connection was refused, and has been told so.
    if (!socket.writable) return;
    if (response.socket !== null) {
      void this.#handle(route, request, response);
      return;
    }
    const waiting = this.#pipelined.get(socket) ?? 0;
    if (waiting >= MAX_PIPELINED) {
      const error = new BtkvError('unavailable', `more than ${MAX_PIPELINED} requests are pipelined`);
      this.#send(response, refusalAnswer(error));
      return;
    }
    this.#pipelined.set(socket, waiting + 1);
    response.once('socket', () => {
      this.#pipelined.set(socket, (this.#pipelined.get(socket) as number) - 1);
      process.nextTick(() => this.#handle(route, request, response));
    });
  }

  async #handle(route: Route, { originalUrl, raw }: FastifyRequest, response: ServerResponse): Promise<void> {
    const service = this.#service;
    const { access, store, traffic } = service;
    const { headers } = raw;
    try {
      if (route.right !== Right.None) {
        if (access.anonymous !== Right.None) this.#guard.check(headers);
        checkRight(
          access.rightOf(bearerToken(headers.authorization)),
          route.right,
          'send Authorization: Bearer <token>',
        );
      }
      const path = route.path === KEY_PATH ? pathOf(originalUrl).slice(KEY_PATH_START.length) : undefined;
      const pathKey = path === undefined ? undefined : percentDecode(path, 'the key', false);
      const query = parseQuery(originalUrl, route.query);
      const body = (what: string, limitBytes: number): Promise<Buffer> =>
        readBody(raw, response, traffic, what, limitBytes);
      this.#send(response, await route.handle({ service, store, query, pathKey, headers, body }));
    } catch (error) {
      this.#send(response, refusalAnswer(service.refusal(error)));
    }
  }

  #refuse(reply: FastifyReply, error: unknown): void {
    this.#send(reply.hijack().raw, refusalAnswer(this.#service.refusal(error)));
  }

  #send(response: ServerResponse, answer: Answer): void {
    if (this.#closing) response.shouldKeepAlive = false;
    send(this.#service, response, answer);
  }
}
