import { describe } from 'node:test';
import { startServer } from '../support/server.js';
import { contract } from './contract.js';

export function describeContract(protocol, otherProtocol) {
  for (const workers of [1, 3]) {
    describe(`the contract over ${protocol} with ${workers} workers`, () => {
      contract(async (t) => {
        const started = await startServer(t, { workers, nodeCapacity: 6 });
        return { db: started[protocol], other: started[otherProtocol] };
      });
    });
  }
}
