import { isAlias, isMap, isScalar, isSeq, type ParsedNode, type Scalar, type YAMLMap } from 'yaml';
import { isObject, quote } from '../api/schema.ts';
import { checkDecoded } from './decode.ts';
import { InputError, MAX_ALIASED_VALUES, MAX_DEPTH, TOO_DEEP } from './limits.ts';

// kubectl reads YAML 1.1, less its dates and base-60 numbers. `shadow: yes` must mean here what it means there.
const NULL = /^(~|null|Null|NULL|)$/;
const TRUE = /^([yY]|yes|Yes|YES|on|On|ON|true|True|TRUE)$/;
const FALSE = /^([nN]|no|No|NO|off|Off|OFF|false|False|FALSE)$/;
const OCTAL = /^[-+]?0[0-7]+$/;
const NUMBER = /^([-+]?(\.\d+|\d+(\.\d*)?)([eE][-+]?\d+)?|0x[\da-fA-F]+|0o[0-7]+|0b[01]+)$/;

function scalarValue({ value, type, tag, range }: Scalar.Parsed): unknown {
  const text = String(value ?? '');
  checkDecoded(text, range[0]);
  if (tag === 'tag:yaml.org,2002:str' || (type !== 'PLAIN' && !tag)) return text;
  if (NULL.test(text)) return null;
  if (TRUE.test(text)) return true;
  if (FALSE.test(text)) return false;
  const digits = text.startsWith('_') ? text : text.replaceAll('_', '');
  if (OCTAL.test(digits)) return Number.parseInt(digits, 8);
  return NUMBER.test(digits) ? Number(digits) : text;
}

interface Anchored {
  value: unknown;
  size: number;
  height: number;
}

/** Turns one document's nodes into JSON values, with bounds on how far its aliases expand. */
export class YamlValues {
  readonly #anchors = new Map<string, Anchored>();
  #size = 0;
  #aliased = 0;
  #deepest = 0;

  of(node: ParsedNode | null, depth = 0): unknown {
    if (!node) return null;
    if (isAlias(node)) return this.#alias(node.source, node.range[0], depth);
    if (depth > MAX_DEPTH) throw new InputError(TOO_DEEP, node.range[0]);
    const [size, deepest] = [this.#size++, this.#deepest];
    this.#deepest = depth;
    let value: unknown;
    if (isMap(node)) value = this.#map(node, depth + 1);
    else if (isSeq(node)) value = node.items.map((item) => this.of(item, depth + 1));
    else value = scalarValue(node);
    // An anchor is known only once it is complete, so no value can contain itself.
    if (node.anchor) this.#anchors.set(node.anchor, { value, size: this.#size - size, height: this.#deepest - depth });
    this.#deepest = Math.max(deepest, this.#deepest);
    return value;
  }

  #alias(name: string, offset: number, depth: number): unknown {
    const anchored = this.#anchors.get(name);
    if (!anchored) {
      const message = `${quote(`*${name}`)} names no earlier anchor; a value that starts with * needs quotes`;
      throw new InputError(message, offset);
    }
    this.#size += anchored.size;
    this.#aliased += anchored.size;
    this.#deepest = Math.max(this.#deepest, depth + anchored.height);
    if (this.#deepest > MAX_DEPTH) throw new InputError(TOO_DEEP, offset);
    if (this.#aliased > MAX_ALIASED_VALUES) {
      throw new InputError(`its aliases stand for more than ${MAX_ALIASED_VALUES} values`, offset);
    }
    return anchored.value;
  }

  #map(node: YAMLMap.Parsed, depth: number): unknown {
    const own = new Map<string, unknown>();
    const merged: unknown[] = [];
    for (const { key, value } of node.items) {
      const offset = key?.range[0] ?? node.range[0];
      const resolved = this.of(key, depth);
      if (typeof resolved === 'object' && !isScalar(key)) {
        throw new InputError('has a key that is not text; a template must be rendered first', offset);
      }
      const name = String(isScalar(key) ? key.value : resolved);
      if (name === '<<') merged.push(...[this.of(value, depth)].flat());
      else if (own.has(name)) throw new InputError(`has the key ${quote(name)} twice; is a "---" missing?`, offset);
      else own.set(name, this.of(value, depth));
    }
    for (const source of merged) {
      if (!isObject(source)) throw new InputError('"<<" can merge only maps', node.range[0]);
      for (const [name, value] of Object.entries(source)) if (!own.has(name)) own.set(name, value);
    }
    return Object.fromEntries(own);
  }
}
