/** The image's health check: exits 0 if the server that this environment describes is ready. */

import { get as getHttp } from 'node:http';
import { get as getHttps } from 'node:https';
import { DEFAULT_HTTP_PORT } from '../../protocol/limits.js';

const {
  BTKV_HOST: host = '0.0.0.0',
  BTKV_HTTP_PORT: port = DEFAULT_HTTP_PORT,
  BTKV_TLS_CERT: cert,
} = process.env;
// The certificate names the server as others reach it, and nothing secret is sent.
const options = {
  host: host === '0.0.0.0' ? '127.0.0.1' : host === '::' ? '::1' : host,
  port,
  path: '/readyz',
  rejectUnauthorized: false,
};

(cert === undefined ? getHttp : getHttps)(options, ({ statusCode }) =>
  process.exit(statusCode === 200 ? 0 : 1),
).on('error', ({ message }) => {
  console.error(message);
  process.exit(1);
});
