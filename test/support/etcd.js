import { execFile, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { temporaryFolder } from './folders.js';

const WAIT_MS = 40_000;
/** Below the ports that the system hands out, so that nothing takes one while its server is down. */
let nextPort = randomInt(12_000, 30_000);

export async function freePorts(count) {
  const ports = [];
  while (ports.length < count) {
    const port = nextPort++;
    const server = createServer().listen(port, '127.0.0.1');
    if (await once(server, 'listening').catch(() => false)) ports.push(port);
    await new Promise((resolve) => server.close(resolve));
  }
  return ports;
}

/** The first result of `look` that is truthy. A rejection counts as "not yet". */
export async function until(what, look) {
  let cause;
  for (const deadline = performance.now() + WAIT_MS; performance.now() < deadline; await sleep(25)) {
    try {
      const result = await look();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`waited in vain until ${what}`, { cause });
}

/** Real etcd members on loopback. */
export class Etcd {
  members = [];
  /** What etcdctl needs to be let in. */
  credentials = [];

  /** With a `certificate`, it serves TLS, and takes only clients that show the same one. */
  static async start({ size = 3, flags = [], certificate } = {}) {
    const etcd = new Etcd();
    const ports = await freePorts(2 * size);
    const peerUrl = (i) => `http://127.0.0.1:${ports[size + i]}`;
    const cluster = Array.from({ length: size }, (_, i) => `m${i}=${peerUrl(i)}`).join();
    const { tlsCert, tlsKey } = certificate ?? {};
    const tls = [`--cert-file=${tlsCert}`, `--key-file=${tlsKey}`, `--trusted-ca-file=${tlsCert}`];
    if (certificate) etcd.credentials = [`--cacert=${tlsCert}`, `--cert=${tlsCert}`, `--key=${tlsKey}`];
    etcd.members = ports.slice(0, size).map((port, i) => {
      const url = `${certificate ? 'https' : 'http'}://127.0.0.1:${port}`;
      const args = [
        `--name=m${i}`,
        `--data-dir=${temporaryFolder()}`,
        `--listen-client-urls=${url}`,
        `--advertise-client-urls=${url}`,
        `--listen-peer-urls=${peerUrl(i)}`,
        `--initial-advertise-peer-urls=${peerUrl(i)}`,
        `--initial-cluster=${cluster}`,
        ...(certificate ? [...tls, '--client-cert-auth'] : []),
        ...flags,
      ];
      return { port, url, args };
    });
    process.on('exit', () => void etcd.stop());
    await etcd.revive();
    return etcd;
  }

  get urls() {
    return this.members.map(({ url }) => url).join();
  }

  /** Starts the members that do not run, and wakes those that are frozen. */
  launch() {
    for (const member of this.members) {
      member.child ??= spawn('etcd', member.args, { stdio: 'ignore' });
      member.child.kill('SIGCONT');
    }
  }

  async revive() {
    this.launch();
    await until('etcd is healthy', () => this.ctl('endpoint', 'health').then(() => true));
  }

  async kill(member) {
    const { child } = member;
    member.child = null;
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  }

  stop() {
    return Promise.all(this.members.map((member) => this.kill(member)));
  }

  /** Runs etcdctl, and returns what it printed. */
  async ctl(...args) {
    const all = [`--endpoints=${this.urls}`, ...this.credentials, ...args];
    return (await promisify(execFile)('etcdctl', all, { maxBuffer: 2 ** 26 })).stdout;
  }

  async keys(prefix) {
    return (await this.ctl('get', '--prefix', '--keys-only', prefix)).split('\n').filter(Boolean);
  }

  async record(key) {
    return JSON.parse(await this.ctl('get', '--print-value-only', key));
  }

  /** What each member says of itself. */
  async statuses() {
    const answers = JSON.parse(await this.ctl('endpoint', 'status', '--write-out=json'));
    return this.members.map(({ url }) => answers.find(({ Endpoint }) => Endpoint === url).Status);
  }

  async leader() {
    return this.members[
      (await this.statuses()).findIndex(({ leader, header }) => leader === header.member_id)
    ];
  }
}
