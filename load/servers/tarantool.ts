import { projectPath } from '../host.js';
import { TarantoolDialect } from '../wire/tarantool-dialect.js';
import { ask, type SocketProduct } from './server.js';

const PROGRAM = { file: 'tarantool', debianPackage: 'tarantool' };

export const TARANTOOL: SocketProduct = {
  name: 'Tarantool',
  command: ({ port, folder, durable }) => ({
    ...PROGRAM,
    args: [projectPath('load/servers/tarantool.lua'), `${port}`, folder, durable ? 'fsync' : 'none'],
  }),
  isReady: async ({ port }) => (await ask(port, '')).startsWith('Tarantool'),
  version: { ...PROGRAM, args: ['--version'] },
  dialect: (data) => new TarantoolDialect(data),
};
