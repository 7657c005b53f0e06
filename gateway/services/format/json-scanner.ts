/** Longer keys and values match nothing and are no numbers, so only this much of one is kept. */
const MAX_TOKEN_BYTES = 1024;

const [QUOTE, BACKSLASH, COMMA, COLON, SPACE] = [0x22, 0x5c, 0x2c, 0x3a, 0x20];
const [OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY] = [0x7b, 0x7d, 0x5b, 0x5d];
const BYTE_ORDER_MARK = [0xef, 0xbb, 0xbf];

/** A container on the way to the field. */
interface Level {
  readonly isArray: boolean;
  index: number;
  expectsKey: boolean;
  /** Whether the member being read is the one that the path names. */
  onPath: boolean;
}

function unescaped(text: string): string {
  try {
    return text.includes('\\') ? JSON.parse(`"${text}"`) : text;
  } catch {
    return text;
  }
}

/**
 * Finds one field in JSON that arrives in pieces, in constant memory whatever its size or depth. It follows the
 * structure and does not validate. Documents may follow one another, as in NDJSON.
 */
export class JsonScanner {
  /** Tells an object from a marker such as `[DONE]`. */
  sawKey = false;
  /** Whether any array has had a member. */
  sawElement = false;
  /** Whether any object has had a string for a value. */
  sawText = false;
  #afterBracket = false;
  #afterColon = false;
  readonly #path: readonly string[];
  readonly #onValue: (text: string) => void;
  readonly #levels: Level[] = [];
  readonly #token = Buffer.allocUnsafe(MAX_TOKEN_BYTES);
  #tokenLength = 0;
  /** How deep we are in containers that do not lead to the field. */
  #detour = 0;
  #state: 'structure' | 'string' | 'escape' | 'literal' | 'not_json' = 'structure';
  #keeping: 'key' | 'value' | undefined;

  /** `onValue` gets a scalar's text, or '' for a container. A null counts as no field. */
  constructor(path: readonly string[], onValue: (text: string) => void) {
    this.#path = path;
    this.#onValue = onValue;
  }

  reset(): void {
    this.sawKey = this.sawElement = this.sawText = this.#afterBracket = this.#afterColon = false;
    this.#levels.length = 0;
    this.#detour = 0;
    this.#state = 'structure';
  }

  write(chunk: Buffer, start = 0, end: number = chunk.length): void {
    for (let i = start; i < end && this.#state !== 'not_json'; i++) {
      if (this.#state === 'string' && this.#keeping === undefined) {
        // Most of a body is text of no interest.
        while (i < end - 1 && chunk[i] !== QUOTE && chunk[i] !== BACKSLASH) i++;
      }
      const byte = chunk[i] as number;
      if (this.#state === 'structure') this.#structure(byte);
      else if (this.#state === 'literal') this.#literal(byte);
      else this.#string(byte);
    }
  }

  #string(byte: number): void {
    if (this.#state === 'escape') this.#state = 'string';
    else if (byte === BACKSLASH) this.#state = 'escape';
    else if (byte === QUOTE) {
      this.#endToken();
      return;
    }
    this.#keep(byte);
  }

  #literal(byte: number): void {
    if (byte > SPACE && byte !== COMMA && byte !== CLOSE_OBJECT && byte !== CLOSE_ARRAY) {
      this.#keep(byte);
      return;
    }
    this.#endToken();
    this.#structure(byte);
  }

  #structure(byte: number): void {
    if (byte <= SPACE) return;
    this.sawText ||= this.#afterColon && byte === QUOTE;
    this.#afterColon = byte === COLON;
    if (byte === COLON) return;
    if (this.#afterBracket && byte !== CLOSE_ARRAY) this.sawElement = true;
    this.#afterBracket = byte === OPEN_ARRAY;
    const level = this.#detour === 0 ? this.#levels.at(-1) : undefined;
    if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) this.#open(level, byte === OPEN_ARRAY);
    else if (level === undefined && this.#detour === 0) {
      if (!BYTE_ORDER_MARK.includes(byte)) this.#state = 'not_json';
    } else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) {
      if (level === undefined) this.#detour--;
      else this.#levels.pop();
    } else if (byte === COMMA) {
      if (level !== undefined) this.#nextMember(level);
    } else this.#startToken(level, byte);
  }

  #open(parent: Level | undefined, isArray: boolean): void {
    const isField = parent?.onPath === true && this.#levels.length === this.#path.length;
    if (isField) this.#onValue('');
    if (this.#detour > 0 || parent?.onPath === false || isField) {
      this.#detour++;
      return;
    }
    const level = { isArray, index: -1, expectsKey: false, onPath: false };
    this.#levels.push(level);
    this.#nextMember(level);
  }

  #nextMember(level: Level): void {
    level.index++;
    level.expectsKey = !level.isArray;
    level.onPath = level.isArray && String(level.index) === this.#path[this.#levels.length - 1];
  }

  #startToken(level: Level | undefined, byte: number): void {
    const isField = level?.onPath === true && this.#levels.length === this.#path.length;
    this.#keeping = level?.expectsKey ? 'key' : isField ? 'value' : undefined;
    this.#tokenLength = 0;
    this.#state = byte === QUOTE ? 'string' : 'literal';
    if (byte !== QUOTE) this.#keep(byte);
  }

  #keep(byte: number): void {
    if (this.#keeping === undefined) return;
    if (this.#tokenLength < MAX_TOKEN_BYTES) this.#token[this.#tokenLength] = byte;
    this.#tokenLength++;
  }

  #endToken(): void {
    const wasLiteral = this.#state === 'literal';
    this.#state = 'structure';
    if (this.#keeping === undefined) return;
    const fits = this.#tokenLength <= MAX_TOKEN_BYTES;
    const text = fits ? unescaped(this.#token.toString('utf8', 0, this.#tokenLength)) : '';
    if (this.#keeping === 'key') {
      const level = this.#levels.at(-1) as Level;
      this.sawKey = true;
      level.expectsKey = false;
      level.onPath = text === this.#path[this.#levels.length - 1];
    } else if (!wasLiteral || text !== 'null') this.#onValue(text);
  }
}
