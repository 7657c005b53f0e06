import type { Attributes } from '../../engine/span.ts';
import type { LineWriter } from './line-writer.ts';
import type { RecordedSpan, SpanSink, Trace } from './recorded-span.ts';

/** Spans of one request that may wait for its end. Further ones are printed on their own. */
const MAX_WAITING = 256;
/** Already in a span's line, or the same for every request. */
const UNSAID = /^hopgate\.(?:route|route\.rule|request_id)$|^(?:http|url|server|client|network|user_agent)\./;
const CONTROL = /\p{Cc}/gu;

/** Prints each request's spans as a tree for people, when the request ends. */
export class SpanTreePrinter implements SpanSink {
  readonly #writer: LineWriter;
  readonly #waiting = new WeakMap<Trace, RecordedSpan[] | 'printed'>();

  constructor(writer: LineWriter) {
    this.#writer = writer;
  }

  accept(span: RecordedSpan): void {
    const earlier = this.#waiting.get(span.trace) ?? [];
    if (earlier === 'printed' || (span.kind !== 'server' && earlier.length === MAX_WAITING)) {
      this.#print(span, []);
    } else if (span.kind === 'server') {
      this.#waiting.set(span.trace, 'printed');
      this.#print(span, earlier);
    } else {
      this.#waiting.set(span.trace, [...earlier, span]);
    }
  }

  async close(): Promise<void> {}

  #print(root: RecordedSpan, others: RecordedSpan[]): void {
    const ids = new Set(others.map((span) => span.id));
    // A span whose parent is still open hangs from the root.
    const parentOf = ({ parentId }: RecordedSpan) => (parentId !== undefined && ids.has(parentId) ? parentId : root.id);
    const nodeOf = (span: RecordedSpan): Node => ({
      at: span.startedAt,
      text: describe(span),
      children: [
        ...span.events.map(({ at, name, attributes }) => ({
          at,
          text: `${name}  ${details(attributes)}`,
          children: [],
        })),
        ...others.filter((other) => parentOf(other) === span.id).map(nodeOf),
      ].sort((a, b) => a.at - b.at),
    });
    const { text, children } = nodeOf(root);
    const lines = [`${text}  trace=${root.trace.id}`, ...draw(children)];
    this.#writer.write(`${lines.map((line) => line.trimEnd().replace(CONTROL, '?')).join('\n')}\n`);
  }
}

interface Node {
  at: number;
  text: string;
  children: Node[];
}

function draw(nodes: Node[]): string[] {
  return nodes.flatMap(({ text, children }, i) => {
    const [branch, trunk] = i === nodes.length - 1 ? ['└─ ', '   '] : ['├─ ', '│  '];
    return [branch + text, ...draw(children).map((line) => trunk + line)];
  });
}

function describe(span: RecordedSpan): string {
  const { attributes } = span;
  const duration = `${((span.endedAt as number) - span.startedAt).toFixed(1)} ms`;
  const parts = [title(span, attributes), attributes['http.response.status_code'], duration, details(attributes)];
  return parts.filter((part) => part !== undefined && part !== '').join('  ');
}

function title(span: RecordedSpan, attributes: Attributes): string {
  const method = attributes['http.request.method'];
  if (method === undefined) return [span.name, attributes['url.path']].join(' ').trim();
  if (span.kind === 'server') return `${method} ${attributes['url.path']}`;
  return `${method} to ${attributes['server.address']}:${attributes['server.port']}`;
}

function details(attributes: Attributes): string {
  return Object.entries(attributes)
    .filter(([key]) => !UNSAID.test(key))
    .map(([key, value]) => `${key.replace(/^(?:hopgate\.(?:hop\.)?|rate_limit\.)/, '')}=${value}`)
    .join(' ');
}
