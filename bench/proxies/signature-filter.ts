// Real work for each request, so that a whole core serves few enough of them for the other core to offer twice as many.
import { generateKeyPairSync, sign, verify } from 'node:crypto';
import type { FilterDefinition } from '../../gateway/filter-api.ts';

const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-384' });
const MESSAGE = Buffer.from('A token');
const SIGNATURE = sign('sha384', MESSAGE, privateKey);

export default {
  name: 'signature',
  create:
    (_options, { reply }) =>
    (request, next) =>
      verify('sha384', MESSAGE, publicKey, SIGNATURE) ? next(request) : reply(403, 'Forged\n'),
} satisfies FilterDefinition;
