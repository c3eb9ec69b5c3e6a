import { CLIENT } from './client.js';
import { CORE } from './core.js';
import { FEATURES } from './features.js';
import { GENERATORS } from './generator.js';
import { GROUP } from './group.js';
import { HTTP } from './http.js';
import { LATENCIES } from './latency.js';
import { MEMORY } from './memory.js';
import { RESTARTS } from './restart.js';
import { SCALE } from './scale.js';
import type { Scenario } from './scenario.js';
import { VARIANTS } from './variants.js';

/** In the order in which they run and are reported. */
export const SCENARIOS: readonly Scenario[] = [
  ...CORE,
  HTTP,
  CLIENT,
  MEMORY,
  ...GENERATORS,
  ...FEATURES,
  ...LATENCIES,
  ...RESTARTS,
  ...GROUP,
  ...VARIANTS,
  ...SCALE,
];
