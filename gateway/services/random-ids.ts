import { randomFillSync } from 'node:crypto';

const BATCH = 512;

/**
 * Gives ids in the form of `template`, whose every `x` becomes a random hexadecimal digit. They are cut from one flat
 * string that is made in bulk, where `randomUUID` joins twenty pieces for each. An id keeps its whole batch alive.
 */
export function randomIds(template: string): () => string {
  const { length } = template;
  const fixed = [...template].flatMap((character, at) => (character === 'x' ? [] : at));
  const random = Buffer.allocUnsafeSlow((length * BATCH) / 2);
  const text = Buffer.allocUnsafeSlow(fixed.length === 0 ? 0 : length * BATCH);
  let batch = '';
  let next = 0;

  function refill(): void {
    batch = randomFillSync(random).toString('hex');
    next = 0;
    if (fixed.length === 0) return;
    text.write(batch, 'latin1');
    for (const place of fixed) {
      const code = template.charCodeAt(place);
      for (let at = place; at < text.length; at += length) text[at] = code;
    }
    batch = text.toString('latin1');
  }

  return () => {
    if (next === batch.length) refill();
    next += length;
    return batch.slice(next - length, next);
  };
}
