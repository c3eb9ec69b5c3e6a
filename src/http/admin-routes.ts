import { Right } from '../service/access.js';
import { BYTES_TYPE } from './media.js';
import { json, type Route, route } from './route.js';

const BACKUP_HEADERS = {
  'content-type': BYTES_TYPE,
  'content-disposition': 'attachment; filename="backup.btkv"',
};

export const ADMIN_ROUTES: readonly Route[] = [
  route({
    method: 'GET',
    path: '/v1/stats',
    right: Right.Read,
    query: {},
    handle: ({ service }) => json(service.stats()),
  }),
  route({
    method: 'GET',
    path: '/v1/backup',
    right: Right.Read,
    query: {},
    handle({ store }) {
      store.checkAvailable();
      return { status: 200, headers: BACKUP_HEADERS, body: store.backup() };
    },
  }),
  route({
    method: 'POST',
    path: '/v1/snapshot',
    right: Right.Write,
    query: {},
    async handle({ store }) {
      store.checkAvailable();
      await store.snapshot();
      return json({ diskBytes: store.stats().disk.usedBytes });
    },
  }),
  route({
    method: 'GET',
    path: '/healthz',
    right: Right.None,
    query: {},
    handle: () => json({ status: 'alive' }),
  }),
  route({
    method: 'GET',
    path: '/readyz',
    right: Right.None,
    query: {},
    handle({ store }) {
      store.checkAvailable();
      return json({ status: 'ready' });
    },
  }),
];
