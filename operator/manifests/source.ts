import { isMap, isScalar, isSeq, LineCounter, type Pair, type ParsedNode, parseDocument } from 'yaml';
import type { FieldPath } from '../api/schema.ts';
import { YAML_OPTIONS } from './documents.ts';

/** Where a resource is written: its document, and its path in that document if it is an item of a list. */
export interface SourceLocation {
  source: SourceFile;
  start: number;
  end: number;
  prefix: FieldPath;
}

/** A file's text. Syntax trees are large, so none is kept: a document is parsed again when a line of it is asked for. */
export class SourceFile {
  readonly name: string;
  readonly #text: string;
  #lines: LineCounter | undefined;
  #recent: { start: number; root: WeakRef<ParsedNode> } | undefined;

  constructor(name: string, text: string) {
    this.name = name;
    this.#text = text;
  }

  lineAt(offset: number): number {
    if (!this.#lines) {
      this.#lines = new LineCounter();
      this.#lines.addNewLine(0);
      for (const { index } of this.#text.matchAll(/\n/g)) this.#lines.addNewLine(index + 1);
    }
    return this.#lines.linePos(Math.min(offset, Math.max(0, this.#text.length - 1))).line;
  }

  /** The line of a field, or of its nearest ancestor if the field is absent. */
  lineOf({ start, end, prefix }: SourceLocation, field: FieldPath): number {
    let node: ParsedNode | null | undefined = this.#root(start, end);
    let offset = node?.range[0] ?? 0;
    for (const step of [...prefix, ...field]) {
      let written: ParsedNode | undefined;
      if (isMap(node)) {
        const pair: Pair<ParsedNode, ParsedNode | null> | undefined = node.items.find(
          ({ key }) => isScalar(key) && key.value === step,
        );
        [written, node] = [pair?.key, pair?.value];
      } else if (isSeq(node)) {
        written = node.items[step as number];
        node = written;
      }
      if (!written) break;
      offset = written.range[0];
    }
    return this.lineAt(start + offset);
  }

  #root(start: number, end: number): ParsedNode | undefined {
    const recent = this.#recent?.start === start ? this.#recent.root.deref() : undefined;
    const root = recent ?? parseDocument(this.#text.slice(start, end), YAML_OPTIONS).contents ?? undefined;
    if (root) this.#recent = { start, root: new WeakRef(root) };
    return root;
  }
}
