/** The code of both fronts. It is slow to load, so that happens while the workers start. */

export { HttpServer } from '../http/http-server.js';
export { answerRelayed } from '../http/relay.js';
export { RpcServer } from '../rpc/rpc-server.js';
