import { Composer, type CST, type Document, Lexer, Parser } from 'yaml';
import { checkDecoded } from './decode.ts';
import { InputError, MAX_ALIASES, MAX_DEPTH, TOO_DEEP } from './limits.ts';
import { YamlValues } from './yaml-values.ts';

/** One document of a file, as JSON, and where its text lies. */
export interface ParsedDocument {
  value: unknown;
  start: number;
  end: number;
}

/** Scalars are left as text for yaml-values.ts, which also finds repeated keys, in linear time. */
export const YAML_OPTIONS = { schema: 'failsafe', uniqueKeys: false, prettyErrors: false } as const;

/** Hints to add to the parser's message, each chosen by the text at the error. */
const HINTS: [RegExp, string][] = [
  [/^%/, 'put the value in quotes'],
  [/^```/, 'remove the Markdown fence'],
  [/^\/[/*]/, 'a comment starts with #'],
  [/\u00A0/, 'the line has a no-break space where a plain one belongs'],
];

/** Each document, or what is wrong with it. A broken document hides no other; a breach of a limit ends the file. */
export function* parseDocuments(text: string): Generator<ParsedDocument | InputError> {
  try {
    yield* jsonDocuments(text) ?? yamlDocuments(text);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    yield error;
  }
}

function* yamlDocuments(text: string): Generator<ParsedDocument | InputError> {
  for (const document of new Composer(YAML_OPTIONS).compose(boundedTokens(text))) {
    yield toDocument(text, document);
  }
}

function toDocument(text: string, { errors: [error], contents, range }: Document.Parsed): ParsedDocument | InputError {
  if (error) {
    const [offset] = error.pos;
    const [line = ''] = text.slice(offset, offset + 200).split('\n');
    const hint = HINTS.find(([sign]) => sign.test(line))?.[1];
    return new InputError(`invalid YAML: ${error.message.slice(0, 200)}${hint ? `; ${hint}` : ''}`, offset);
  }
  try {
    const start = text.lastIndexOf('\n', range[0] - 1) + 1;
    return { value: new YamlValues().of(contents), start: Math.min(start, range[0]), end: range[2] };
  } catch (thrown) {
    if (thrown instanceof InputError) return thrown;
    throw thrown;
  }
}

/** The library composes a document by recursion, so the limits are applied while it is still being read. */
function* boundedTokens(text: string): Generator<CST.Token> {
  const parser = new Parser();
  let aliases = 0;
  for (const lexeme of new Lexer().lex(text)) {
    for (const token of parser.next(lexeme)) {
      aliases = 0;
      yield token;
    }
    // The stack also holds the document and the scalar in hand.
    if (parser.stack.length > MAX_DEPTH + 2) throw new InputError(TOO_DEEP, parser.offset);
    if (lexeme.startsWith('*') && ++aliases > MAX_ALIASES) {
      throw new InputError(`has more than ${MAX_ALIASES} aliases in one document`, parser.offset);
    }
  }
  yield* parser.end();
}

/**
 * A fast path for JSON, which the YAML parser would also read. It accepts several objects in a row, as jq prints them.
 */
function jsonDocuments(text: string): ParsedDocument[] | undefined {
  if (!/^\s*[{[]/.test(text)) return undefined;
  const documents = parsePieces([text]) ?? parsePieces(text.split(/(?<=\}\n{1,3})(?=\{)/));
  if (documents) checkDecoded(text, text.indexOf('\uFFFD'));
  for (const { value, start } of documents ?? []) checkDepth(value, start, 0);
  return documents;
}

function parsePieces(pieces: string[]): ParsedDocument[] | undefined {
  let end = 0;
  try {
    return pieces.map((piece) => {
      end += piece.length;
      return { value: JSON.parse(piece), start: end - piece.length, end };
    });
  } catch {
    // Fall back on the YAML parser, which accepts more and reports an error with its position.
    return undefined;
  }
}

function checkDepth(value: unknown, offset: number, depth: number): void {
  if (depth > MAX_DEPTH) throw new InputError(TOO_DEEP, offset);
  if (typeof value !== 'object' || value === null) return;
  for (const child of Object.values(value)) checkDepth(child, offset, depth + 1);
}
