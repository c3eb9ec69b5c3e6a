/** A server that the benchmark starts on loopback, measures through /proc, and stops. */

import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { type AddressInfo, connect, createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const START_MS = 60_000;
const TICKS_PER_SECOND = 100;

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

function isListening(port: number): Promise<boolean> {
  const socket = connect(port, '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

export class Peer {
  readonly #child: ChildProcess;

  private constructor(
    readonly port: number,
    child: ChildProcess,
  ) {
    this.#child = child;
  }

  static async start(
    command: string,
    args: (port: number) => string[],
    debianPackage: string,
  ): Promise<Peer> {
    const port = await freePort();
    const child = spawn(command, args(port), { stdio: ['ignore', 'ignore', 'inherit'] });
    await once(child, 'spawn').catch(() => {
      throw new Error(`${command} is missing. On Debian: apt-get install ${debianPackage}`);
    });
    process.on('exit', () => child.kill('SIGKILL'));
    for (const deadline = Date.now() + START_MS; !(await isListening(port)); await sleep(10)) {
      if (child.exitCode !== null || Date.now() > deadline) throw new Error(`${command} did not start`);
    }
    return new Peer(port, child);
  }

  get cpuSeconds(): number {
    const fields = readFileSync(`/proc/${this.#child.pid}/stat`, 'utf8').split(') ')[1].split(' ');
    return (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND;
  }

  get residentBytes(): number {
    return Number(/VmRSS:\s*(\d+)/.exec(readFileSync(`/proc/${this.#child.pid}/status`, 'utf8'))?.[1]) * 1024;
  }

  async stop(): Promise<void> {
    if (this.#child.kill('SIGKILL')) await once(this.#child, 'exit');
  }
}

export function startBtkv(): Promise<Peer> {
  const main = fileURLToPath(new URL('../src/cli/main.js', import.meta.url));
  const args = (port: number): string[] => [
    main,
    'serve',
    '--durability=none',
    '--http-port=0',
    `--rpc-port=${port}`,
  ];
  return Peer.start(process.execPath, args, 'nodejs');
}

export function startRedis(): Promise<Peer> {
  const args = (port: number): string[] => ['--bind', '127.0.0.1', '--port', `${port}`, '--save', ''];
  return Peer.start('redis-server', args, 'redis-server');
}
