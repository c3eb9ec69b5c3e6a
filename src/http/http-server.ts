import { type IncomingMessage, STATUS_CODES } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { Readable } from 'node:stream';
import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest } from 'fastify';
import { BtkvError, badRequest, HTTP_STATUS, tooLarge } from '../../protocol/errors.js';
import type { Service } from '../store/service.js';
import { KEY_PATH, KEY_ROUTES } from './key-routes.js';
import { RANGE_ROUTES } from './range-routes.js';
import { type Answer, json, type Route } from './route.js';
import { STATUS_ROUTES } from './status-routes.js';
import { parseQuery, pathOf, percentDecode } from './url.js';

const ROUTES: readonly Route[] = [...KEY_ROUTES, ...RANGE_ROUTES, ...STATUS_ROUTES];
const KEY_PATH_START = KEY_PATH.replace('{key}', '');
const ROUTER_KEY_PATH = `${KEY_PATH_START}key`;
/** Five bounds of the longest keys, every byte percent-encoded, and a cursor. */
const HEADER_BYTES = 128 * 1024;
const KEEP_ALIVE_MS = 72_000;

/** The router would refuse or alter some keys and queries, so it sees neither. */
function routerPath({ url = '' }: IncomingMessage): string {
  return url.startsWith(KEY_PATH_START) ? ROUTER_KEY_PATH : pathOf(url);
}

function routerPathOf({ path }: Route): string {
  return path === KEY_PATH ? ROUTER_KEY_PATH : path;
}

function refusalAnswer(error: BtkvError): Answer {
  return json({ error }, HTTP_STATUS[error.code]);
}

function noRoute({ method, url }: FastifyRequest): BtkvError {
  const methods = ROUTES.filter((route) => routerPathOf(route) === url).map((route) => route.method);
  if (methods.length === 0)
    return new BtkvError('not_found', `no such route; keys are under ${KEY_PATH_START}`);
  const hint = method === 'POST' && methods.includes('PUT') ? '; with curl, add -X PUT' : '';
  return new BtkvError('unknown_method', `this route takes ${methods.join(', ')}, not ${method}${hint}`);
}

function parserRefusal(code: string | undefined): BtkvError {
  if (code === 'HPE_HEADER_OVERFLOW') return tooLarge('the URL with its headers', HEADER_BYTES);
  if (code === 'HPE_INVALID_URL')
    return badRequest('the URL must percent-encode spaces and all that is not ASCII');
  return badRequest(`not a whole HTTP request (${code})`);
}

/** Answers what Node's parser gave up on. */
function refuseSocket(cause: NodeJS.ErrnoException, socket: Socket): void {
  const { status, body } = refusalAnswer(parserRefusal(cause.code));
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nconnection: close\r\ncontent-type: application/json`;
  if (socket.writable)
    socket.write(`${head}\r\ncontent-length: ${Buffer.byteLength(body as string)}\r\n\r\n${body}`);
  socket.destroy();
}

/** The HTTP front. */
export class HttpServer {
  readonly #service: Service;
  readonly #app: FastifyInstance;
  #closing = false;

  constructor(service: Service) {
    this.#service = service;
    const app = Fastify({
      // Its request log would hold URLs, and so keys.
      logger: false,
      exposeHeadRoutes: false,
      return503OnClosing: false,
      forceCloseConnections: 'idle',
      keepAliveTimeout: KEEP_ALIVE_MS,
      http: { maxHeaderSize: HEADER_BYTES },
      rewriteUrl: routerPath,
      clientErrorHandler: refuseSocket,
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
        handler: (request, reply) => void this.#handle(route, request, reply),
      });
    }
    app.setNotFoundHandler((request, reply) => this.#refuse(reply, noRoute(request)));
    app.setErrorHandler((error, _request, reply) => this.#refuse(reply, error));
    this.#app = app;
  }

  async listen(host: string, port: number): Promise<number> {
    await this.#app.listen({ host, port, backlog: 4096 });
    return (this.#app.server.address() as AddressInfo).port;
  }

  /** Answers the requests under way and closes every connection, by force after `graceMs`. */
  async close(graceMs: number): Promise<void> {
    this.#closing = true;
    const timer = setTimeout(() => this.#app.server.closeAllConnections(), graceMs);
    await this.#app.close();
    clearTimeout(timer);
  }

  async #handle(route: Route, { originalUrl, raw }: FastifyRequest, reply: FastifyReply): Promise<void> {
    try {
      const service = this.#service;
      const path = route.path === KEY_PATH ? pathOf(originalUrl).slice(KEY_PATH_START.length) : undefined;
      const pathKey = path === undefined ? undefined : percentDecode(path, 'the key', false);
      const query = parseQuery(originalUrl, route.query);
      const call = { service, store: service.store, query, pathKey, headers: raw.headers, request: raw };
      this.#send(reply, await route.handle(call));
    } catch (error) {
      this.#refuse(reply, error);
    }
  }

  #refuse(reply: FastifyReply, error: unknown): void {
    this.#send(reply, refusalAnswer(this.#service.refusal(error)));
  }

  #send(reply: FastifyReply, { status, headers, body }: Answer): void {
    reply.code(status).headers(headers);
    if (this.#closing) reply.header('connection', 'close');
    if (typeof body !== 'object' || body instanceof Uint8Array) reply.send(body);
    else reply.send(Readable.from(reply.request.method === 'HEAD' ? [] : body, { objectMode: false }));
  }
}
