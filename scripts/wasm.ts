import wabt from 'wabt';

/** A module that holds the bytes of that WebAssembly text, so that a gateway needs neither a compiler nor a file beside it. */
export async function wasmModule(name: string, text: string): Promise<string> {
  const parsed = (await wabt()).parseWat(name, text);
  parsed.validate();
  const base64 = Buffer.from(parsed.toBinary({}).buffer).toString('base64');
  return `// Generated from ${name} by \`npm run generate\`. Do not edit.\nexport const WASM: Buffer = Buffer.from('${base64}', 'base64');\n`;
}
