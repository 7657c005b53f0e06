import { type Body, type BodyStream, streamFrom, toStream } from './body.ts';

/** The most that a gate is asked for at once, so that a body which is whole in memory flows like any other. */
const MAX_ASKED = 256 * 1024;

/** Says how many of the next bytes may pass, at least one. It waits to slow the body, and fails to cut it short. */
export type Throttle = (bytes: number) => number | Promise<number>;

async function* through(source: BodyStream, gate: Throttle): AsyncGenerator<Buffer> {
  for (let chunk = await source.read(); chunk !== null; chunk = await source.read()) {
    for (let at = 0; at < chunk.length; ) {
      const count = await gate(Math.min(chunk.length - at, MAX_ASKED));
      yield chunk.subarray(at, at + count);
      at += count;
    }
  }
}

/** The same bytes, each when `gate` lets it pass. */
export function gated(body: Body, gate: Throttle): BodyStream {
  const source = toStream(body);
  return streamFrom(through(source, gate), {
    length: source.length,
    trailers: () => source.trailers,
    onCancel: () => source.cancel(),
  });
}
