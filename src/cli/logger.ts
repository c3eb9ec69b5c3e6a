import { type Logger, pino } from 'pino';

export const LOG_LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;

/** Readable on a terminal, JSON otherwise. Synchronous, so that the last lines before an exit are not lost. */
export async function createLogger(level: string): Promise<Logger> {
  if (!process.stdout.isTTY) return pino({ level }, pino.destination({ sync: true }));
  const { build } = await import('pino-pretty');
  return pino({ level }, build({ sync: true, singleLine: true, ignore: 'pid,hostname' }));
}
