import { Right } from '../service/access.js';
import { ADMIN_ROUTES } from './admin-routes.js';
import { BATCH_ROUTES } from './batch-routes.js';
import { CONSOLE_ROUTE } from './console-routes.js';
import { KEY_ROUTES } from './key-routes.js';
import { JSON_TYPE } from './media.js';
import { describeApi } from './openapi.js';
import { RANGE_ROUTES } from './range-routes.js';
import { json, type Route, route } from './route.js';
import { WATCH_ROUTE } from './watch-route.js';

export const ROUTES: readonly Route[] = [
  ...KEY_ROUTES,
  ...RANGE_ROUTES,
  ...BATCH_ROUTES,
  WATCH_ROUTE,
  ...ADMIN_ROUTES,
  CONSOLE_ROUTE,
  route({
    method: 'GET',
    path: '/openapi.json',
    about: 'This document',
    right: Right.None,
    query: {},
    answer: { type: JSON_TYPE },
    handle: () => json(describeApi(ROUTES)),
  }),
];
