/** Preloaded into a server: SIGUSR2 ends its first worker, as a fatal error in that thread would. */
import { isMainThread } from 'node:worker_threads';

if (isMainThread) process.once('worker', (worker) => process.on('SIGUSR2', () => worker.terminate()));
