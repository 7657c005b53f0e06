import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { Filter } from '../../engine/filter.ts';
import { compress } from '../compress/index.ts';
import { guard } from './guard.ts';
import { type FilterTools, tools } from './tools.ts';

/** The default export of a user's filter module. */
export interface FilterDefinition {
  /** What a ConfigMap's `filter` key says to attach it. */
  name: string;
  /**
   * Called once for each route, with its options. If it throws, that route answers 500. `tools` are the package's own
   * exports, for a module that is mounted where it cannot import them.
   */
  create(options: Record<string, string>, tools: FilterTools): Filter;
}

async function load(path: string): Promise<FilterDefinition> {
  let definition: Partial<FilterDefinition> | undefined;
  try {
    definition = (await import(pathToFileURL(resolve(path)).href)).default;
  } catch (error) {
    throw new Error(`The filter module ${path} cannot be loaded: ${String((error as Error)?.message).split('\n')[0]}`);
  }
  if (typeof definition?.name !== 'string' || typeof definition.create !== 'function') {
    throw new Error(`The filter module ${path} must have a default export with a name and a create function`);
  }
  return definition as FilterDefinition;
}

export async function loadFilters(paths: readonly string[]): Promise<FilterDefinition[]> {
  const definitions = await Promise.all(paths.map(load));
  const twice = definitions.find(({ name }, at) => definitions.findIndex((other) => other.name === name) !== at);
  if (twice !== undefined) throw new Error(`Two filter modules are named ${twice.name}`);
  return definitions;
}

export function extensionFilter(
  definitions: readonly FilterDefinition[],
  name: string,
  options: Record<string, string>,
): Filter {
  const definition = definitions.find((candidate) => candidate.name === name);
  if (definition === undefined && name === 'compress') return compress(options);
  if (definition === undefined) throw new Error(`No filter module named ${name} is loaded`);
  const filter = definition.create({ ...options }, tools);
  if (typeof filter !== 'function')
    throw new Error(`The create function of the filter ${name} did not return a function`);
  return guard(name, filter);
}
