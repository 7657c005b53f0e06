import { tokenList } from '../../engine/headers.ts';
import { CODING_NAMES, CODINGS, type Coding } from './encoder.ts';

export interface CompressOptions {
  codings: Coding[];
  minSize: number;
  /** Whether a Content-Type is one to compress. */
  isText(type: string): boolean;
}

const DEFAULTS = {
  encodings: CODING_NAMES.join(),
  minSize: '1Ki',
  types: [
    'text/*, *+json, *+xml, *+yaml, application/json, application/x-ndjson, application/jsonl, application/xml',
    'application/javascript, application/x-javascript, application/ecmascript, application/yaml, application/wasm',
    'font/ttf, font/otf',
  ].join(),
};
const SIZE = /^(\d{1,9})(Ki|Mi)?$/;

function matches(pattern: string, type: string): boolean {
  if (pattern.endsWith('*')) return type.startsWith(pattern.slice(0, -1));
  return pattern.startsWith('*') ? type.endsWith(pattern.slice(1)) : type === pattern;
}

/** It throws what is wrong with them. */
export function parseOptions(given: Record<string, string>): CompressOptions {
  const unknown = Object.keys(given).find((name) => !Object.hasOwn(DEFAULTS, name));
  if (unknown !== undefined)
    throw new Error(`compress has no option ${JSON.stringify(unknown)}: it has ${Object.keys(DEFAULTS).join(', ')}`);
  const { encodings, minSize, types } = { ...DEFAULTS, ...given };
  const names = tokenList(encodings);
  if (names.length === 0 || !names.every((name) => CODING_NAMES.includes(name)))
    throw new Error(`compress: encodings must list some of ${CODING_NAMES.join(', ')}`);
  const [, count, unit] = SIZE.exec(minSize.trim()) ?? [];
  if (count === undefined) throw new Error('compress: minSize must be a size such as 512 or 4Ki');
  const patterns = tokenList(types);
  return {
    codings: names.flatMap((name) => CODINGS.filter((coding) => coding.name === name)),
    minSize: Number(count) * (unit === undefined ? 1 : unit === 'Ki' ? 1024 : 1 << 20),
    isText(type) {
      const essence = (type.split(';', 1)[0] as string).trim().toLowerCase();
      return patterns.some((pattern) => matches(pattern, essence));
    },
  };
}
