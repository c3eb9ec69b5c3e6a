import { json, type Route, route } from './route.js';

export const STATUS_ROUTES: readonly Route[] = [
  route({ method: 'GET', path: '/v1/stats', query: {}, handle: ({ service }) => json(service.stats()) }),
  route({ method: 'GET', path: '/healthz', query: {}, handle: () => json({ status: 'alive' }) }),
  route({
    method: 'GET',
    path: '/readyz',
    query: {},
    handle({ store }) {
      store.checkAvailable();
      return json({ status: 'ready' });
    },
  }),
];
