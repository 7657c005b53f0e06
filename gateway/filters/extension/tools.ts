import { type Body, chunksOf, discard, isStream, readUpTo, streamFrom, transformBody } from '../../engine/body.ts';
import { causes, Failure, localReply } from '../../engine/failure.ts';
import { HeaderList } from '../../engine/headers.ts';
import { claimOf } from '../../engine/identity.ts';
import { cookiesOf, queryParameter } from '../../engine/parameters.ts';
import { Request } from '../../engine/request.ts';
import { Response } from '../../engine/response.ts';
import { onHead, onResponse } from './hooks.ts';

/** A filter's own answer. A string is sent as plain text. */
export function reply(status: number, body?: Body | string, headers: Record<string, string> = {}): Response {
  const list = HeaderList.from(headers);
  if (typeof body === 'string' && !list.has('content-type')) list.add('Content-Type', 'text/plain; charset=utf-8');
  list.set('Proxy-Status', 'hopgate; error=proxy_internal_response; details="filter_reply"');
  return new Response(status, list, typeof body === 'string' ? Buffer.from(body) : body);
}

/** An answer that runs the request again at `location`, under the route's hop limit. With no `method`, the body is replayed. */
export function restart(location: string, options: { method?: string } = {}): Response {
  const response = localReply(causes.internalError, 'The request could not be restarted');
  response.restart = { location: String(location), ...options };
  return response;
}

/** Puts a message's whole body in memory. Past `limit` bytes the request ends: with 413, or with 500 for a response. */
export async function buffer(message: Request | Response, limit: number): Promise<Buffer> {
  const { body } = message;
  const whole = await readUpTo(body, limit);
  if (whole === undefined) {
    const [cause, side] =
      message instanceof Request ? [causes.requestTooLarge, 'request'] : [causes.responseTooLarge, 'response'];
    throw new Failure(cause, `The ${side}'s body is longer than ${limit} bytes`);
  }
  const trailers = isStream(body) ? body.trailers : undefined;
  if (trailers !== undefined) message.body = streamFrom([whole], { trailers: () => trailers });
  else if (body !== undefined) message.body = whole;
  return whole;
}

export const tools = {
  reply,
  restart,
  buffer,
  onResponse,
  onHead,
  streamFrom,
  transformBody,
  chunksOf,
  discard,
  isStream,
  queryParameter,
  cookiesOf,
  claimOf,
  HeaderList,
  Response,
};

export type FilterTools = typeof tools;
