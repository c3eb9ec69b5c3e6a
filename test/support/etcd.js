import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { temporaryFolder } from './folders.js';

export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => new Promise((resolve) => server.close(resolve))));
  return ports;
}

/** Real etcd members on loopback. */
export class Etcd {
  members = [];

  static async start(size = 3) {
    const etcd = new Etcd();
    const ports = await freePorts(2 * size);
    const url = (port) => `http://127.0.0.1:${port}`;
    const cluster = ports
      .slice(size)
      .map((port, i) => `m${i}=${url(port)}`)
      .join();
    etcd.members = ports.slice(0, size).map((port, i) => ({
      url: url(port),
      args: [
        `--name=m${i}`,
        `--data-dir=${temporaryFolder()}`,
        `--listen-client-urls=${url(port)}`,
        `--advertise-client-urls=${url(port)}`,
        `--listen-peer-urls=${url(ports[size + i])}`,
        `--initial-advertise-peer-urls=${url(ports[size + i])}`,
        `--initial-cluster=${cluster}`,
      ],
    }));
    for (const member of etcd.members) etcd.run(member);
    await etcd.healthy();
    return etcd;
  }

  get urls() {
    return this.members.map(({ url }) => url).join();
  }

  run(member) {
    member.child = spawn('etcd', member.args, { stdio: 'ignore' });
  }

  async kill({ child }) {
    if (child.kill('SIGKILL')) await once(child, 'exit');
  }

  async healthy() {
    const isHealthy = ({ url }) =>
      fetch(`${url}/health`).then(
        ({ ok }) => ok,
        () => false,
      );
    for (const member of this.members) while (!(await isHealthy(member))) await sleep(50);
  }

  stop() {
    return Promise.all(this.members.map((member) => this.kill(member)));
  }
}
