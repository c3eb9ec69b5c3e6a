import { rootCertificates } from 'node:tls';
import type { Option } from 'commander';
import type { GroupConfig } from '../cluster/join.js';
import type { Tls } from '../service/service.js';
import { byteSize, flag } from './flags.js';
import { readFlagFile } from './secrets.js';
import { UserError } from './user-error.js';

export interface GroupFlags {
  readonly etcd?: string;
  readonly group?: string;
  readonly advertise?: string;
  readonly etcdHistory?: number;
  readonly etcdCa?: string;
  readonly etcdCert?: string;
  readonly etcdKey?: string;
  readonly tlsCa?: string;
}

const DEFAULT_HISTORY_BYTES = 32 * 2 ** 20;

export function groupFlags(): Option[] {
  return [
    flag(
      '--etcd <urls>',
      'join a replicated group whose log is in this etcd; with commas, and any user:password@',
    ),
    flag('--group <name>', "the group's name"),
    flag('--advertise <host:port>', "this node's socket address, as the other nodes reach it"),
    flag(
      '--etcd-history <size>',
      'log to keep in etcd for nodes that were down; 32mb by default',
      byteSize(0),
    ),
    flag('--etcd-ca <path>', 'PEM certificate to trust for etcd'),
    flag('--etcd-cert <path>', 'PEM certificate to show to etcd'),
    flag('--etcd-key <path>', 'its PEM private key'),
    flag(
      '--tls-ca <path>',
      "PEM certificate to trust for the other nodes; by default the system's and --tls-cert",
    ),
  ];
}

/** No message repeats a URL, since it may hold a password. */
function toEtcdUrl(text: string): URL {
  const url = URL.canParse(text.trim()) ? new URL(text.trim()) : null;
  if (
    url === null ||
    !/^https?:$/.test(url.protocol) ||
    url.pathname !== '/' ||
    /%(?![\da-f]{2})/i.test(text)
  ) {
    throw new UserError('--etcd must be URLs like http://host:2379, with commas between them');
  }
  return url;
}

export function toGroupConfig(
  flags: GroupFlags,
  server: {
    readonly durability: string;
    readonly token?: string;
    readonly readToken?: string;
    readonly tls?: Tls;
  },
): GroupConfig | undefined {
  const { etcd, group, advertise } = flags;
  if ((etcd ?? group ?? advertise) === undefined) return undefined;
  if (etcd === undefined || group === undefined || advertise === undefined)
    throw new UserError('--etcd, --group and --advertise go together');
  if (!/^[\w.-]{1,64}$/.test(group))
    throw new UserError('--group must be 1 to 64 letters, digits, dots, dashes or underscores');
  if (!/^[^/@]+:[1-9]\d*$/.test(advertise) || !URL.canParse(`btkv://${advertise}`))
    throw new UserError('--advertise must be like host:7381');
  if (server.durability === 'none')
    throw new UserError(
      'a node of a group keeps a copy on disk, so --durability none does not go with --etcd',
    );
  if (server.readToken !== undefined && server.token === undefined)
    throw new UserError('nodes forward writes with --token, so a group needs it beside --read-token');
  if ((flags.etcdCert === undefined) !== (flags.etcdKey === undefined))
    throw new UserError('--etcd-cert and --etcd-key go together');
  const read = (name: string, path: string | undefined): Buffer | undefined =>
    path === undefined ? undefined : readFlagFile(name, path);
  const peerCa = read('--tls-ca', flags.tlsCa);
  return {
    name: group,
    address: advertise,
    etcdHistory: flags.etcdHistory ?? DEFAULT_HISTORY_BYTES,
    etcd: {
      urls: etcd.split(',').map(toEtcdUrl),
      ca: read('--etcd-ca', flags.etcdCa),
      cert: read('--etcd-cert', flags.etcdCert),
      key: read('--etcd-key', flags.etcdKey),
    },
    peers: {
      token: server.token,
      ca: server.tls && (peerCa ? [peerCa] : [...rootCertificates, server.tls.cert]),
    },
  };
}
