import { type Body, EMPTY, isStream, readUpTo, streamFrom, transformBody } from '../../engine/body.ts';
import type { Exchange } from '../../engine/exchange.ts';
import { causes, Failure } from '../../engine/failure.ts';
import type { Holding, Tally } from '../../engine/holding.ts';
import type { Request } from '../../engine/request.ts';

export class HeldBytes implements Holding {
  count = 0;

  tally(tally: Tally): void {
    tally.replay += this.count;
  }
}

/** As `readUpTo`, but the bytes count against the memory budget from their arrival until the exchange ends. */
export async function readCounted(body: Body, limit: number, exchange: Exchange): Promise<Buffer | undefined> {
  if (!isStream(body) || (body.length ?? 0) > limit) return readUpTo(body, limit);
  const held = new HeldBytes();
  exchange.hold(held);
  async function* count(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (const chunk of chunks) {
      if (exchange.memory.isFull)
        throw new Failure(causes.memoryFull, 'The gateway has no memory left to check this request');
      // The buffer that gathers them grows by doubling.
      const more = Math.min(limit - held.count, 2 * chunk.length);
      held.count += more;
      exchange.memory.grew(more);
      yield chunk;
    }
  }
  return readUpTo(transformBody(body, count), limit);
}

/**
 * Buffers the request's whole body, and keeps it for the backend. The specification says in one place to refuse a
 * longer body and in another to truncate it. It is refused, or a client could hide anything behind padding.
 */
export async function bodyToForward(request: Request, limit: number): Promise<Buffer> {
  const { body } = request;
  if (body === undefined) return EMPTY;
  const whole = await readCounted(body, limit, request.exchange);
  if (whole === undefined) {
    throw new Failure(causes.requestTooLarge, `This request's body is checked, and may have at most ${limit} bytes`);
  }
  const trailers = isStream(body) ? body.trailers : undefined;
  request.body = trailers === undefined ? whole : streamFrom([whole], { trailers: () => trailers });
  return whole;
}
