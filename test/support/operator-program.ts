// `hopgate operator`, but on free ports and with its options as JSON.
import { runOperator } from '../../operator/operator.ts';

process.on('message', () => process.send({ peakBytes: process.resourceUsage().maxRSS * 1024 }));
process.on('disconnect', () => process.exit());
await runOperator(JSON.parse(process.argv[2]), new AbortController().signal);
