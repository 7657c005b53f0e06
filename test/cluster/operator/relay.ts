// Stands between a client and the real API server, to see what passes and to cause faults that cannot be asked for.
import { createServer } from 'node:http';
import { createInterface } from 'node:readline';
import { listen, open } from '../../support/http.ts';

const PATH = /^\/(?:api|apis\/[^/]+)\/[^/]+\/(?:namespaces\/([^/]+)\/)?([^/]+)/;

/**
 * `calls` lists what the client has asked, `forbidden` what it had no right to, and `answers` is all that the server has
 * sent it. `intercept` may delay a call, or fail it and return true. A client with no token is the administrator.
 */
export async function startRelay(t, { address }) {
  const watches = new Set();
  const relay = { calls: [], forbidden: [], answers: '', intercept: () => false };

  async function forward(request, response, isWatch) {
    const headers = { ...address.headers, ...request.headers };
    const options = { tls: address.tls, method: request.method, headers, body: request };
    const answer = await open(address.port, request.url, options);
    if (answer.statusCode === 403) relay.forbidden.push(`${request.method} ${request.url}`);
    if (response.destroyed) return answer.destroy();
    const { 'content-length': _, connection: __, ...passed } = answer.headers;
    response.writeHead(answer.statusCode, passed).flushHeaders();
    if (isWatch) watches.add(response);
    response.on('close', () => {
      watches.delete(response);
      answer.destroy();
    });
    // By whole lines, so that a watch can be ended between two events.
    for await (const line of createInterface({ input: answer })) {
      if (response.writableEnded) return;
      relay.answers += line;
      response.write(`${line}\n`);
    }
    response.end();
  }

  const server = createServer(async (request, response) => {
    const { pathname, searchParams: query } = new URL(request.url, 'http://api');
    const [, namespace, plural] = PATH.exec(pathname) ?? [];
    const call = { namespace, plural, query };
    relay.calls.push(call);
    if (await relay.intercept(call, response)) return;
    await forward(request, response, query.has('watch')).catch(() => response.destroy());
  });

  return Object.assign(relay, {
    port: (await listen(t, server)).port,
    watches,
    /** Ends every watch with that status, so that it sees nothing that comes after. */
    endWatches(status) {
      for (const response of watches) response.end(`${JSON.stringify({ type: 'ERROR', object: status })}\n`);
      watches.clear();
    },
  });
}
