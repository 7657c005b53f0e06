// A program: one pile-up, until its standard input ends. Apart, its own load cannot pass for a bystander's trouble.
import { pileUp } from './pile-ups.ts';

const [name, target, scale] = process.argv.slice(2);
process.stdin.resume().on('end', () => process.exit(0));
await pileUp(name, JSON.parse(target), Number(scale));
console.log('piled up');
