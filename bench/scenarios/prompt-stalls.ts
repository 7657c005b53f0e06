// For how long the largest prompts, in their most costly shapes, hold up another client's requests.
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { Agent, get } from 'node:https';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { brotliCompressSync, constants, gzipSync, zstdCompressSync } from 'node:zlib';
import { MAX_READ_BYTES } from '../../gateway/services/format/request-body.ts';
import { requireTool } from '../../test/support/tools.ts';
import { apiKeyOf } from '../harness/credentials.ts';
import { Program } from '../harness/program.ts';
import { agentPrompt } from '../harness/prompt.ts';
import { Stage } from '../harness/stage.ts';
import { median } from '../harness/statistics.ts';
import { PROMPT_TENANTS, pathOf, tenantOf, type Workload } from '../harness/workload.ts';
import { startHopgate } from '../proxies/hopgate.ts';

const TARGET_MS = 10;
const TRIES = 3;
const WORKLOAD: Workload = { work: 'prompt', protocol: 'https' };

function filled(opening: string, piece: string, closing: string): Buffer {
  const bytes = Buffer.byteLength(piece);
  const middle = Buffer.alloc(Math.floor((MAX_READ_BYTES - 1024) / bytes) * bytes, piece);
  return Buffer.concat([Buffer.from(opening), middle, Buffer.from(closing)]);
}

/** A stream, so that the gateway also edits the body, to ask for usage. */
const CALL = '{"model":"small-1","stream":true,';
const list = (value: string) => filled(`${CALL}"messages":[`, `${value},`, '0]}');
const text = (piece: string) => filled(`${CALL}"messages":[{"content":"`, piece, '"}]}');
const code = () => list(JSON.stringify(JSON.parse(agentPrompt()).messages).slice(1, -1));
const part = (name: string) => `--boundary\r\nContent-Disposition: form-data; name="${name}"\r\n\r\n`;
const form = (piece: string) => filled(`${part('model')}small-1\r\n${part('file')}`, piece, '\r\n--boundary--\r\n');
const FORM = { path: '/v1/audio/transcriptions', headers: ['Content-Type: multipart/form-data; boundary=boundary'] };
const QUICKLY = { params: { [constants.BROTLI_PARAM_QUALITY]: 2, [constants.BROTLI_PARAM_LGWIN]: 24 } };

interface Shape {
  body(): Buffer;
  path?: string;
  headers?: string[];
  http2?: true;
  status?: number;
}

const SHAPES: Record<string, Shape> = {
  'source code': { body: code },
  'the same in chunks': { body: code, headers: ['Transfer-Encoding: chunked'] },
  'the same over HTTP/2': { body: code, http2: true },
  'one-digit numbers': { body: () => list('0') },
  'small objects': { body: () => list('{"type":"a"}') },
  'top-level keys': { body: () => filled(CALL, '"ſ":0,', '"messages":[]}') },
  'nesting 500 deep': { body: () => list('['.repeat(500) + ']'.repeat(500)) },
  'escaped quotes': { body: () => text('\\"') },
  backslashes: { body: () => text('\\\\') },
  'escaped keys': { body: () => list('{"\\n":0}') },
  'bad escapes': { body: () => list('{"type":"\\x"}') },
  images: { body: () => list(`{"content":[{"image_url":{"url":"${'AAAA'.repeat(2000)}"}}]}`) },
  'an unclosed list': { body: () => filled(`${CALL}"messages":[`, '"a",', ''), status: 400 },
  gzip: { body: () => gzipSync(list('0')), headers: ['Content-Encoding: gzip'] },
  Brotli: { body: () => brotliCompressSync(text('a'), QUICKLY), headers: ['Content-Encoding: br'] },
  Zstandard: { body: () => zstdCompressSync(code()), headers: ['Content-Encoding: zstd'] },
  'a recording in a form': { body: () => form('RIFF'), ...FORM },
  'a form of near boundaries': { body: () => form('--boundar'), ...FORM },
};

const hopgate = [...process.execArgv, join(import.meta.dirname, '../../dist/cli/main.js')];
const stage = new Stage({ rounds: 1, seconds: 1, warmUp: 1, hopgate });
await stage.startOrigin();
const { port, program, audit } = await startHopgate(stage, WORKLOAD);
const origin = `https://127.0.0.1:${port}`;
const agent = new Agent({ keepAlive: true, rejectUnauthorized: false });
const file = join(stage.folder, 'prompt');
let sent = 0;

/** The other client has no key, so its answer waits for the gateway alone. */
async function longestWaitDuring(work: Promise<unknown>): Promise<number> {
  let [longest, isOver] = [0, false];
  const ended = work.finally(() => {
    isOver = true;
  });
  while (!isOver) {
    const start = performance.now();
    const [response] = await once(get(origin + pathOf(WORKLOAD, 0), { agent }), 'response');
    longest = Math.max(longest, performance.now() - start);
    if (response.statusCode !== 401) throw new Error(`The other client got ${response.statusCode}`);
    await once(response.resume(), 'end');
  }
  await ended;
  return longest;
}

async function send({ path = pathOf(WORKLOAD, 0), headers = [], http2, status = 200 }: Shape): Promise<void> {
  const flags = ['-sSk', '--noproxy', '*', http2 ? '--http2' : '--http1.1', '-o', '/dev/null', '-w', '%{http_code}'];
  flags.push(
    ...[...headers, `X-Api-Key: ${apiKeyOf(tenantOf(sent++ % PROMPT_TENANTS))}`].flatMap((header) => ['-H', header]),
  );
  // It shares a core with the other client, whose delays there are not the gateway's.
  const curl = ['chrt', '--idle', '0', requireTool('curl')] as const;
  const got = await new Program(stage.cores.load, [
    ...curl,
    ...flags,
    '-X',
    'POST',
    '-T',
    file,
    origin + path,
  ]).result();
  if (got !== String(status)) throw new Error(`A prompt got ${got}, not ${status}`);
}

await longestWaitDuring(sleep(1000));
console.log(`The longest wait with no prompt: ${(await longestWaitDuring(sleep(2000))).toFixed(1)} ms`);
console.log(`While one of 32 MiB is read and sent on, the median of ${TRIES} tries (target: ${TARGET_MS} ms):`);
for (const [name, shape] of Object.entries(SHAPES)) {
  writeFileSync(file, shape.body());
  const waits: number[] = [];
  for (let i = 0; i < TRIES; i++) waits.push(await longestWaitDuring(send(shape)));
  const all = waits.map((wait) => wait.toFixed(1)).join('  ');
  console.log(`  ${name.padEnd(28)}${median(waits).toFixed(1).padStart(5)} ms  (${all})`);
}
await audit?.();
await program.stop();
process.exit();
