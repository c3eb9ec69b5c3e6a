import assert from 'node:assert/strict';
import { test } from 'node:test';
import { toConfig } from '../../dist/src/cli/config.js';
import { UserError } from '../../dist/src/cli/user-error.js';
import { makeCertificate } from '../support/certificate.js';
import { runBtkv } from '../support/process.js';
import { unlessCommand } from '../support/system.js';

const GOOD = {
  host: '127.0.0.1',
  durability: 'fsync',
  etcd: 'http://user:s3cret@127.0.0.1:2379',
  group: 'main',
  advertise: '127.0.0.1:7381',
};

function assertRefused(cases) {
  for (const [flags, message] of cases) {
    assert.throws(
      () => toConfig({ ...GOOD, ...flags }),
      (error) => error instanceof UserError && message.test(error.message) && !/s3cret/.test(error.message),
      JSON.stringify(flags),
    );
  }
}

test('bad group flags are refused by name, and never with the password', () => {
  assert.equal(toConfig(GOOD).replication.name, 'main');
  const urls = ['', '127.0.0.1:2379', 'http://a:1,', 'ftp://a', 'http://a/v3', 'http://a?b'];
  const logins = ['s3cret%', 's3cret%ff', 's3cret,x', 's3cret/x'].map((word) => `http://user:${word}@a:1`);
  const addresses = ['a', 'a:0', 'a:65536', 'http://a:1', '0.0.0.0:7381', '[::]:7381'];
  assertRefused([
    ...['etcd', 'group', 'advertise'].map((name) => [{ [name]: undefined }, /go together/]),
    ...[...urls, ...logins].map((etcd) => [{ etcd }, /^--etcd must/]),
    ...['', 'a/b', 'x'.repeat(65)].map((group) => [{ group }, /^--group must/]),
    ...addresses.map((advertise) => [{ advertise }, /^--advertise must/]),
    [{ durability: 'none' }, /--durability none/],
    [{ readToken: 'reader' }, /--token/],
  ]);
});

test('so are certificates that cannot work', { skip: unlessCommand('openssl') }, () => {
  const [one, other] = [makeCertificate(), makeCertificate()];
  const etcd = 'https://127.0.0.1:2379';
  assertRefused([
    [{ etcd, etcdCert: one.tlsCert }, /go together/],
    [{ etcd, etcdCert: one.tlsCert, etcdKey: other.tlsKey }, /^--etcd-key must/],
    [{ etcd, etcdCa: one.tlsKey }, /^--etcd-ca must/],
    [{ etcd, etcdCa: `${one.tlsCert}.missing` }, /--etcd-ca/],
    [{ etcdCa: one.tlsCert }, /https:/],
    [{ tlsCa: one.tlsKey }, /^--tls-ca must/],
  ]);
});

test('a history too small for any node to keep up is refused', async () => {
  const { code, stderr } = await runBtkv(['serve', '--etcd-history', '0']);
  assert.equal(code, 1);
  assert.match(stderr, /--etcd-history.*at least 1mb/);
});
