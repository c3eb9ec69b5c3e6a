/** The ceiling for the HTTP front: a Fastify server whose one route does nothing. The argument is its port. */

import Fastify from 'fastify';

const app = Fastify();
app.get('/v1/kv/*', (_request, reply) => {
  reply.send('');
});
await app.listen({ host: '127.0.0.1', port: Number(process.argv[2]) });
