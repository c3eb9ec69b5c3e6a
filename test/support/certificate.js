import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from './folders.js';

/** A self-signed certificate for 127.0.0.1, as the flags that serve it and the `ca` that trusts it. */
export function makeCertificate() {
  const folder = temporaryFolder();
  const [tlsCert, tlsKey] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const options =
    '-x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=btkv -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', ['req', ...options.split(' '), '-out', tlsCert, '-keyout', tlsKey], {
    stdio: 'ignore',
  });
  return { tlsCert, tlsKey, ca: readFileSync(tlsCert) };
}
