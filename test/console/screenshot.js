/** Draws docs/console.png: the console of a real server with sample data, under a light load. */

import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { FREE_PORTS, ServerProcess } from '../support/process.js';
import { launchChromium } from './chromium.js';

const LOAD_MS = 20_000;
const HOUR_MS = 3_600_000;

async function fill({ rpc, http }) {
  await http.put('shop/config', { currency: 'EUR', freeShippingFrom: 50, regions: ['eu', 'uk'] });
  await rpc.put('shop/banner', 'Free shipping until Sunday', { ttlMs: 36 * HOUR_MS });
  await rpc.put('shop/logo.png', Buffer.from('89504e470d0a1a0a0000000d49484452', 'hex'));
  await rpc.put('shop/lock', { owner: 'worker-3', job: 'reindex' }, { ttlMs: HOUR_MS / 4 });
  await Promise.all(Array.from({ length: 4200 }, (_, i) => rpc.put(`shop/products/${i}`, { stock: i % 40 })));
}

async function trade({ rpc }) {
  const start = Date.now();
  for (let order = 10_000; Date.now() - start < LOAD_MS; order++) {
    const reads = 300 + 150 * Math.sin((Date.now() - start) / 1500);
    await Promise.all([
      ...Array.from({ length: reads }, (_, i) => rpc.get(`shop/products/${i}`)),
      ...Array.from({ length: 20 }, (_, i) => rpc.put(`visits/${order}/${i}`, 'x'.repeat(100))),
      rpc.put(`shop/carts/${order % 300}`, [order], { ttlMs: 3000 }),
      rpc.put(`shop/orders/${order}`, { total: order % 97 }),
      order % 2 === 0 && rpc.delete(`shop/carts/${(order - 5) % 300}`),
      rpc.incr('shop/order-count'),
    ]);
    await sleep(20);
  }
}

const server = new ServerProcess([...FREE_PORTS, '--durability', 'none', '--workers', '4']);
const browser = await launchChromium();
try {
  await fill(await server.ready());
  const page = await browser.newPage({ viewport: { width: 1200, height: 626 } });
  await page.goto(`http://127.0.0.1:${server.httpPort}/console#shop/`);
  await trade(server);
  await page.screenshot({ path: fileURLToPath(new URL('../../docs/console.png', import.meta.url)) });
} finally {
  await browser.close();
  await server.kill();
}
