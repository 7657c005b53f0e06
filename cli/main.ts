#!/usr/bin/env node
import { cacheCompiledSource, limitYoungGeneration } from './runtime.ts';

if (process.argv[2] === 'run' || process.argv[2] === 'gateway') limitYoungGeneration();
cacheCompiledSource();
await import('./program.ts');
