#!/usr/bin/env node
import { cacheCompiledSource, sizeHeap } from './runtime.ts';

if (process.argv[2] === 'run' || process.argv[2] === 'gateway') sizeHeap();
cacheCompiledSource();
await import('./program.ts');
