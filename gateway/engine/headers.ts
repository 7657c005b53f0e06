const TOKEN = /^[!#$%&'*+\-.^_`|~0-9A-Za-z]+$/;
const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;
const LENGTH = /^\d{1,15}$/;

export function isToken(text: string): boolean {
  return TOKEN.test(text);
}

export function isFieldValue(text: string): boolean {
  return FIELD_VALUE.test(text);
}

/** Short enough to be exact as a number. */
export function isContentLength(text: string): boolean {
  return LENGTH.test(text);
}

function isSpace(code: number): boolean {
  return code === 0x20 || code === 0x09;
}

/** Not `trim`, which would also take a no-break space, and that is a byte of the value. */
export function withoutOuterSpace(value: string): string {
  let start = 0;
  let end = value.length;
  while (start < end && isSpace(value.charCodeAt(start))) start++;
  while (end > start && isSpace(value.charCodeAt(end - 1))) end--;
  return end - start === value.length ? value : value.slice(start, end);
}

/** The members of a comma-separated field without quoted strings, trimmed and in lower case. */
export function tokenList(value: string | undefined): string[] {
  if (value === undefined) return [];
  return value
    .toLowerCase()
    .split(',')
    .map((member) => member.trim())
    .filter((member) => member !== '');
}

const MAX_REMEMBERED_NAMES = 2048;
const MAX_REMEMBERED_LENGTH = 64;
const keys = new Map<string, string>();

/** One lookup stands for validating and lower-casing a name, and yields a string that compares by identity. */
export function keyOf(name: string): string {
  const known = keys.get(name);
  if (known !== undefined) return known;
  if (!isToken(name)) throw new TypeError(`${JSON.stringify(name)} is not a valid header name`);
  if (name.length > MAX_REMEMBERED_LENGTH) return name.toLowerCase();
  if (keys.size === MAX_REMEMBERED_NAMES) keys.clear();
  const key = intern(name.toLowerCase());
  keys.set(intern(name), key);
  return key;
}

/** V8 keeps one copy of each property name, detached from any longer text that it was cut from. */
export function intern(text: string): string {
  return Object.keys({ [text]: 0 })[0] as string;
}

/**
 * Header fields in their order and spelling on the wire. Names match in any case. A value holds one character per byte
 * (Latin-1), so any bytes pass unchanged; `add` and `set` throw on text that could break out of its field.
 */
export class HeaderList {
  /** Lower-case name, name as written, value; and so on. What is put here directly must have been checked. */
  readonly fields: string[];

  constructor(fields: string[] = []) {
    this.fields = fields;
  }

  static from(entries: Iterable<readonly [string, string]> | Record<string, string>): HeaderList {
    const list = new HeaderList();
    for (const [name, value] of Symbol.iterator in entries ? entries : Object.entries(entries)) list.add(name, value);
    return list;
  }

  get size(): number {
    return this.fields.length / 3;
  }

  /** All values of that name, joined as one field. */
  get(name: string): string | undefined {
    const { fields } = this;
    const key = keyOf(name);
    let joined: string | undefined;
    for (let i = 0; i < fields.length; i += 3) {
      if (fields[i] !== key) continue;
      joined = joined === undefined ? fields[i + 2] : `${joined}${key === 'cookie' ? '; ' : ', '}${fields[i + 2]}`;
    }
    return joined;
  }

  /** The value of the first field of that name. */
  first(name: string): string | undefined {
    const { fields } = this;
    const key = keyOf(name);
    for (let i = 0; i < fields.length; i += 3) if (fields[i] === key) return fields[i + 2];
    return undefined;
  }

  getAll(name: string): string[] {
    const { fields } = this;
    const key = keyOf(name);
    const values: string[] = [];
    for (let i = 0; i < fields.length; i += 3) if (fields[i] === key) values.push(fields[i + 2] as string);
    return values;
  }

  has(name: string): boolean {
    const { fields } = this;
    const key = keyOf(name);
    for (let i = 0; i < fields.length; i += 3) if (fields[i] === key) return true;
    return false;
  }

  add(name: string, value: string): this {
    if (!isFieldValue(value))
      throw new TypeError(`The value for header ${name} has a character that no header may carry`);
    this.fields.push(keyOf(name), name, value);
    return this;
  }

  set(name: string, value: string): this {
    return this.delete(name).add(name, value);
  }

  delete(name: string): this {
    const key = keyOf(name);
    const { fields } = this;
    for (let i = 0; i < fields.length; i += 3) if (fields[i] === key) return this.deleteWhere((other) => other === key);
    return this;
  }

  /** `unwanted` is given lower-case names. */
  deleteWhere(unwanted: (key: string) => boolean): this {
    const { fields } = this;
    let kept = 0;
    for (let i = 0; i < fields.length; i += 3) {
      if (unwanted(fields[i] as string)) continue;
      if (kept !== i) {
        fields[kept] = fields[i] as string;
        fields[kept + 1] = fields[i + 1] as string;
        fields[kept + 2] = fields[i + 2] as string;
      }
      kept += 3;
    }
    if (kept !== fields.length) fields.length = kept;
    return this;
  }

  clone(): HeaderList {
    return new HeaderList(this.fields.slice());
  }

  /** Names as written, with their values. */
  *[Symbol.iterator](): IterableIterator<[string, string]> {
    const { fields } = this;
    for (let i = 0; i < fields.length; i += 3) yield [fields[i + 1] as string, fields[i + 2] as string];
  }
}

/** Gives `to` the fields of `from` whose lower-case names are `wanted`, in their order and spelling. */
export function copyFields(from: HeaderList, to: HeaderList, wanted: (key: string) => boolean): void {
  const { fields } = from;
  for (let i = 0; i < fields.length; i += 3) {
    if (wanted(fields[i] as string)) to.add(fields[i + 1] as string, fields[i + 2] as string);
  }
}
