// The codecs' properties on new seeds: `npm run fuzz -- [MINUTES] [SEED]`. A failure prints its seed and input.
import fc from 'fast-check';
import { properties as http1 } from './protocols/http1/differential.ts';
import { properties as http2Backends } from './protocols/http2/backend-properties.ts';
import { properties as http2 } from './protocols/http2/properties.ts';

const BATCH = 2000;
const minutes = Number(process.argv[2] ?? 10);
const firstSeed = Number(process.argv[3] ?? Date.now() % 1e9);
const tally = { accepted: 0, refused: 0 };
const until = Date.now() + minutes * 60_000;

let runs = 0;
for (let seed = firstSeed; Date.now() < until; seed++) {
  for (const property of Object.values({ ...http1, ...http2, ...http2Backends })) {
    await fc.assert(property(tally), { seed, numRuns: BATCH, includeErrorInReport: true });
    runs += BATCH;
  }
}
console.log(
  `${runs} inputs from seed ${firstSeed}, no difference. ${tally.accepted} were accepted and ${tally.refused} refused.`,
);
