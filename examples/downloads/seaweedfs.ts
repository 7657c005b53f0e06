// Runs SeaweedFS's `weed` as an S3 store on loopback. It requires signatures, and forgets its objects when it ends.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';

const port = process.env.PORT ?? '9002';
const folder = mkdtempSync(join(tmpdir(), 'seaweedfs-'));
const credentials = [{ accessKey: 'demo', secretKey: 'demo-secret' }];
const identities = [{ name: 'gateway', credentials, actions: ['Admin', 'Read', 'Write', 'List'] }];
writeFileSync(join(folder, 's3.json'), JSON.stringify({ identities }));

// Its inner parts each need ports, and the usual ones include the gateway's 8080.
const inner = ['master.port', 'volume.port', 'filer.port'].flatMap((flag) => [flag, `${flag}.grpc`]);
const holders = [...inner, 's3.port.grpc'].map((flag) => ({ flag, server: createServer().listen(0, '127.0.0.1') }));
await Promise.all(holders.map(({ server }) => once(server, 'listening')));
const ports = holders.map(({ flag, server }) => ({ flag, number: (server.address() as AddressInfo).port }));
const portFlags = ports.map(({ flag, number }) => `-${flag}=${number}`);
await Promise.all(holders.map(({ server }) => once(server.close(), 'close')));

const flags = [
  ...['-ip=127.0.0.1', '-master.telemetry=false', '-master.raftHashicorp', '-dir=.', '-volume.max=32'],
  ...['-s3', `-s3.port=${port}`, '-s3.port.iceberg=0', '-s3.config=s3.json'],
  ...['-s3.localSocket=s3.sock', '-filer.localSocket=filer.sock'],
];
const weed = spawn('weed', ['server', ...flags, ...portFlags], { cwd: folder, stdio: ['ignore', 'ignore', 'pipe'] });
let lastWords = '';
weed.stderr.on('data', (text) => {
  lastWords = (lastWords + text).slice(-2000);
});
weed.on('error', (error) => {
  lastWords = `Install SeaweedFS, and put weed on PATH: ${error.message}`;
});
weed.on('close', () => {
  rmSync(folder, { recursive: true, force: true });
  // Each gRPC port also has a socket in /tmp, which no flag moves.
  for (const { flag, number } of ports.filter(({ flag }) => flag.endsWith('.grpc')))
    rmSync(`/tmp/seaweedfs-${flag.split('.')[0]}-grpc-${number}.sock`, { force: true });
  if (!weed.killed) console.error(lastWords);
  process.exit(weed.killed ? 0 : 1);
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => weed.kill('SIGKILL'));

/** In its first 15 s the master holds back new volumes, and an upload that needs one fails. Asking for two waits that out. */
async function isReady(): Promise<boolean> {
  await fetch(`http://127.0.0.1:${port}/`);
  const master = ports.find(({ flag }) => flag === 'master.port')?.number;
  return (await fetch(`http://127.0.0.1:${master}/vol/grow?count=2`)).ok;
}

while (!(await isReady().catch(() => false))) await setTimeout(100);
console.log(`SeaweedFS listens on port ${port}`);
