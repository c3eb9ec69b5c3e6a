/** One etcd member, reached through its JSON gateway. It always syncs its writes. */

import type { HttpDialect } from '../generator/http.js';
import type { Dataset } from '../wire/dataset.js';
import { answersOk, type Place, type Product } from './server.js';

const PROGRAM = { file: 'etcd', debianPackage: 'etcd-server' };
const PUTS_IN_A_TXN = 1000;
const LOADERS = 4;
const TXN_MS = 60_000;

export const ETCD: Product = {
  name: 'etcd',
  command({ port, httpPort, folder }) {
    const [clients, peers] = [httpPort, port].map((number) => `http://127.0.0.1:${number}`);
    const args = [
      `--data-dir=${folder}`,
      `--listen-client-urls=${clients}`,
      `--advertise-client-urls=${clients}`,
      `--listen-peer-urls=${peers}`,
      `--initial-advertise-peer-urls=${peers}`,
      `--initial-cluster=default=${peers}`,
      `--max-txn-ops=${PUTS_IN_A_TXN}`,
      `--quota-backend-bytes=${2 ** 33}`,
      '--logger=zap',
      '--log-level=error',
    ];
    return { ...PROGRAM, args };
  },
  isReady: ({ httpPort }) => answersOk(httpPort, '/health'),
  version: { ...PROGRAM, args: ['--version'] },
};

const base64 = (text: string): string => Buffer.from(text, 'latin1').toString('base64');

/** Puts the entries below `count`. */
export async function fillEtcd({ httpPort }: Place, data: Dataset, count: number): Promise<void> {
  let next = 0;
  async function load(): Promise<void> {
    while (next < count) {
      const success = Array.from({ length: Math.min(PUTS_IN_A_TXN, count - next) }, () => {
        const index = next++;
        return { requestPut: { key: base64(data.keyText(index)), value: base64(data.valueText(index)) } };
      });
      const request = {
        method: 'POST',
        body: JSON.stringify({ success }),
        signal: AbortSignal.timeout(TXN_MS),
      };
      const response = await fetch(`http://127.0.0.1:${httpPort}/v3/kv/txn`, request);
      const body = await response.text();
      if (!response.ok) throw new Error(`etcd answered ${response.status} ${body}`);
    }
  }
  await Promise.all(Array.from({ length: LOADERS }, load));
}

/** Serializable reads, which skip the round of consensus and are etcd's fastest. */
export function etcdGets({ httpPort }: Place, data: Dataset): HttpDialect {
  return {
    request(index) {
      const body = `{"key":"${base64(data.keyText(index))}","serializable":true}`;
      return `POST /v3/kv/range HTTP/1.1\r\nHost: 127.0.0.1:${httpPort}\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
    },
    isRight: (index, body) => body.includes(`"value":"${base64(data.valueText(index))}"`),
  };
}
