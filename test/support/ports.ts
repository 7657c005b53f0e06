import { createServer } from 'node:net';

// Below the ephemeral range, so that no outgoing connection takes a port between this check and its use.
const FIRST = 12_000;
const SPAN = 10_000;

function listen(port) {
  return new Promise((resolve) => {
    const server = createServer();
    server.once('error', () => resolve(undefined));
    server.listen(port, '127.0.0.1', () => resolve(server));
  });
}

/** A port for a program that cannot pick its own. Holding its twin, one span up, keeps other test processes off it. */
export async function freePort() {
  for (;;) {
    const port = FIRST + Math.floor(Math.random() * SPAN);
    const claim = await listen(port + SPAN);
    if (claim === undefined) continue;
    claim.unref();
    const probe = await listen(port);
    if (probe === undefined) continue;
    await new Promise((resolve) => probe.close(resolve));
    return port;
  }
}

/** Replaces each key of `changes` in one pass. One after another, a free port such as 44301 would be taken for 443. */
export function replaceEach(text, changes) {
  const pattern = Object.keys(changes).map(RegExp.escape).join('|');
  return pattern === '' ? text : text.replace(new RegExp(pattern, 'g'), (from) => changes[from]);
}
