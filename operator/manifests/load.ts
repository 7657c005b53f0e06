import { isDeepStrictEqual } from 'node:util';
import { type KindInfo, kindOf } from '../api/kinds.ts';
import { type Fault, fieldName } from '../api/schema.ts';
import { fields, namespaceOf, ResourceEntry } from '../translate/entry.ts';
import { classNamedBy, hasClass } from '../translate/ingress/class.ts';
import type { IngressOptions, Problem, Resource } from '../translate/types.ts';
import { decode } from './decode.ts';
import { type Diagnostic, formatDiagnostic } from './diagnostic.ts';
import { parseDocuments } from './documents.ts';
import { describeError, listFiles, type ManifestFile, readBytes, STANDARD_INPUT } from './files.ts';
import { InputError, MAX_TOTAL_BYTES } from './limits.ts';
import { findResources } from './resources.ts';
import { SourceFile, type SourceLocation } from './source.ts';

export interface Manifests {
  /** The valid resources of the kinds that Hopgate reads. */
  resources: Resource[];
  /** Those that the API server would refuse. The translator reports each, and closes the targets of an invalid policy. */
  invalid: Resource[];
  /** Those of other kinds that may attach to ours. */
  foreign: Resource[];
  /** Input that gave no resource at all. */
  unreadable: Diagnostic[];
  /** A line for each thing in `unreadable`, and for each fault of the `invalid`. */
  errors: string[];
  /** The files that gave resources. */
  files: ReadonlySet<string>;
  locate(problem: Problem): Diagnostic;
  describe(problem: Problem): string;
}

/**
 * Reads files, folders and `-`. It never rejects: all that is wrong is in the result. On a reload, pass the last good
 * result, so that a file which a writer has truncated and not yet filled counts as an error.
 */
export async function loadManifests(
  paths: string[],
  previous?: Pick<Manifests, 'files'>,
  ingress?: IngressOptions,
): Promise<Manifests> {
  const loader = new Loader(ingress);
  for (const file of listFiles(paths)) await loader.read(file, previous?.files.has(file.path) ?? false);
  return loader.finish(paths);
}

class Loader {
  readonly #entries = new Map<string, ResourceEntry>();
  readonly #origins = new Map<Resource, SourceLocation>();
  readonly #foreign: Resource[] = [];
  readonly #unreadable: Diagnostic[] = [];
  readonly #files = new Set<string>();
  readonly #ingress: IngressOptions | undefined;
  #bytes = 0;

  constructor(ingress: IngressOptions | undefined) {
    this.#ingress = ingress;
  }

  /** Ingresses of another controller's class are not validated. */
  #isForeign(resource: Resource): boolean {
    if (!resource.kind.startsWith('Ingress')) return false;
    const named = resource.kind === 'Ingress' ? classNamedBy(resource) : undefined;
    return !this.#ingress || (named !== undefined && !hasClass(this.#ingress, named));
  }

  async read(file: ManifestFile, hadResources: boolean): Promise<void> {
    if (this.#bytes > MAX_TOTAL_BYTES) return;
    const name = file.path === STANDARD_INPUT ? '<stdin>' : file.path;
    let text: string;
    try {
      if (file.error) throw new InputError(file.error);
      const bytes = await readBytes(file);
      this.#bytes += bytes.length;
      if (this.#bytes > MAX_TOTAL_BYTES) throw new InputError(`takes the input past ${MAX_TOTAL_BYTES / 2 ** 20} MiB`);
      if (hadResources && bytes.length === 0) throw new InputError('is now empty; to remove its resources, delete it');
      text = decode(bytes);
    } catch (error) {
      this.#unreadable.push({ file: name, reason: 'Unreadable', message: describeError(error) });
      return;
    }
    this.#parse(file, new SourceFile(name, text), text);
  }

  #parse(file: ManifestFile, source: SourceFile, text: string): void {
    for (const document of parseDocuments(text)) {
      if (document instanceof InputError) {
        const line = source.lineAt(document.offset ?? 0);
        this.#unreadable.push({ file: source.name, line, reason: 'Unreadable', message: document.message });
        continue;
      }
      for (const found of findResources(document.value, file.named)) {
        const origin = { source, start: document.start, end: document.end, prefix: found.prefix };
        if ('fault' in found) {
          this.#unreadable.push(at(origin, found.fault, 'Unreadable'));
        } else if ('foreign' in found) {
          this.#foreign.push(found.foreign);
          this.#origins.set(found.foreign, origin);
        } else if (this.#isForeign(found.resource)) {
          this.#foreign.push(found.resource);
          this.#origins.set(found.resource, origin);
        } else {
          this.#add(found.resource, origin);
          this.#files.add(file.path);
        }
      }
    }
  }

  #add(resource: Resource, origin: SourceLocation): void {
    const entry = entryOf(resource);
    const twin = this.#entries.get(entry.key);
    const twinOrigin = twin && this.#origins.get(twin.resource);
    if (!twin || !twinOrigin) {
      this.#entries.set(entry.key, entry);
      this.#origins.set(resource, origin);
    } else if (entry.name === '') {
      this.#unreadable.push(at(origin, { field: ['metadata', 'name'], message: 'is required' }, 'Invalid'));
    } else if (!isDeepStrictEqual(twin.resource, resource)) {
      // kubectl would let the later one win, which in a folder of files is a matter of their names.
      const first = `${twinOrigin.source.name}:${twinOrigin.source.lineOf(twinOrigin, [])}`;
      const message = `${entry.kind} ${entry.id} is also defined, differently, at ${first}`;
      this.#unreadable.push(at(origin, { field: ['metadata', 'name'], message }, 'Duplicate'));
    }
  }

  finish(paths: string[]): Manifests {
    const origins = this.#origins;
    const unreadable = this.#unreadable;
    const entries = [...this.#entries.values()];
    if (entries.length === 0 && unreadable.length === 0) {
      const hasIngress = this.#foreign.some(({ kind }) => kind === 'Ingress');
      const message = `holds no Gateway, route, policy or Service${hasIngress ? ', and no Ingress of a class that --ingress-class names' : ''}`;
      unreadable.push({ file: paths.join(', '), reason: 'Unreadable', message });
    }
    const invalid = entries.filter(({ body }) => !body);
    const locate = locator(origins);
    const faults = invalid.flatMap(({ resource, faults }) =>
      faults.map((fault) => locate({ resource, reason: 'Invalid', ...fault })),
    );
    return {
      resources: entries.filter(({ body }) => body).map(({ resource }) => resource),
      invalid: invalid.map(({ resource }) => resource),
      foreign: this.#foreign,
      unreadable,
      errors: [...unreadable, ...faults].map(formatDiagnostic),
      files: this.#files,
      locate,
      describe: describer(locate),
    };
  }
}

// Not methods, so that the closures do not keep the Loader and all that it parsed alive.
function locator(origins: ReadonlyMap<Resource, SourceLocation>): Manifests['locate'] {
  return (problem) => {
    const { resource, reason, message, warning } = problem;
    const origin = origins.get(resource);
    const place = origin ? at(origin, problem, reason) : { file: '<unknown>', reason, message };
    return { ...place, resource: nameOf(resource), ...(warning && { warning }) };
  };
}

function describer(locate: Manifests['locate']): Manifests['describe'] {
  return (problem) => formatDiagnostic(locate(problem));
}

function at(origin: SourceLocation, { field, message }: Fault, reason: string): Diagnostic {
  const line = origin.source.lineOf(origin, field);
  return { file: origin.source.name, line, ...(field.length > 0 && { field: fieldName(field) }), reason, message };
}

/** For a resource that a load gave. */
export function entryOf(resource: Resource): ResourceEntry {
  return new ResourceEntry(resource, kindOf(resource) as KindInfo);
}

function nameOf(resource: Resource): string {
  const id = kindOf(resource) ? entryOf(resource).id : `${namespaceOf(resource)}/${fields(resource.metadata).name}`;
  return `${resource.kind} ${id}`;
}
