import { Blocks } from '../../../../gateway/services/memory/blocks.ts';
import { HeldBody } from '../../../../gateway/services/memory/held-body.ts';

export function held(...chunks) {
  const blocks = new Blocks();
  for (const chunk of chunks) blocks.append(chunk);
  return HeldBody.of(blocks, undefined);
}
