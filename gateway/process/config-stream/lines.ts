import type { Readable } from 'node:stream';

/** Whole lines only. Not `node:readline`, which also breaks at U+2028, a character that JSON leaves as it is. */
export async function* linesOf(input: Readable): AsyncGenerator<string> {
  let partial = '';
  for await (const text of input.setEncoding('utf8')) {
    const lines = (text as string).split('\n');
    lines[0] = partial + lines[0];
    partial = lines.pop() ?? '';
    yield* lines;
  }
}
