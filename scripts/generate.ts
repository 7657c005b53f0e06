// Writes all that is derived from the schemas, the gateway's causes and its WebAssembly. With --check, it only fails on drift.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { core, metadata } from '../operator/api/core.ts';
import { HOPGATE_API } from '../operator/api/groups.ts';
import type { Schema } from '../operator/api/schema.ts';
import { withCauseTable } from './cause-table.ts';
import { crdYaml } from './crd.ts';
import { withFieldTable } from './field-table.ts';
import { POLICIES } from './policies.ts';
import { forRuntime, toStructural } from './structural.ts';
import { wasmModule } from './wasm.ts';

const ROOT = join(import.meta.dirname, '..');
const CRD_FOLDERS = ['crds', 'charts/hopgate/files/crds'];
const QUOTE_SEARCH = 'gateway/services/format/quote-search';
const TROUBLESHOOTING = 'docs/operating/troubleshooting.md';

function read(file: string): string | undefined {
  return existsSync(join(ROOT, file)) ? readFileSync(join(ROOT, file), 'utf8') : undefined;
}

function table(name: string, schemas: [string, Schema][]): string {
  const lines = schemas.map(([kind, schema]) => `  ${kind}: ${JSON.stringify(forRuntime(schema))},\n`);
  return `export const ${name}: Record<string, Schema> = {\n${lines.join('')}};\n`;
}

/** The program validates with the very schemas that the API server gets, and starts without loading zod. */
function runtimeSchemas(): string {
  const policies = POLICIES.map(({ kind, spec }): [string, Schema] => [kind, spec]);
  const builtIn = Object.entries(core).map(([kind, schema]): [string, Schema] => [kind, toStructural(schema)]);
  return [
    "// Generated from the zod schemas in this folder by `npm run generate`. Do not edit.\nimport type { Schema } from './schema.ts';\n",
    table('POLICY_SCHEMAS', policies),
    table('CORE_SCHEMAS', builtIn),
    `export const METADATA_SCHEMA: Schema = ${JSON.stringify(toStructural(metadata))};\n`,
  ].join('\n');
}

const files = new Map([['operator/api/schemas.generated.ts', runtimeSchemas()]]);
for (const policy of POLICIES) {
  for (const folder of CRD_FOLDERS) files.set(`${folder}/${HOPGATE_API}_${policy.plural}.yaml`, crdYaml(policy));
  const page = read(policy.page);
  if (page !== undefined) files.set(policy.page, withFieldTable(page, policy.spec));
}
files.set(TROUBLESHOOTING, withCauseTable(read(TROUBLESHOOTING) ?? '', join(ROOT, 'gateway')));
files.set(`${QUOTE_SEARCH}.generated.ts`, await wasmModule('quote-search.wat', read(`${QUOTE_SEARCH}.wat`) ?? ''));

for (const [file, text] of files) {
  if (read(file) === text) continue;
  if (process.argv.includes('--check')) {
    console.error(`${file} is out of date: run \`npm run generate\``);
    process.exitCode = 1;
  } else {
    mkdirSync(dirname(join(ROOT, file)), { recursive: true });
    writeFileSync(join(ROOT, file), text);
    console.log(`Wrote ${file}`);
  }
}
