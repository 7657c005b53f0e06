import { isIP } from 'node:net';
import { Environment } from '@marcbachmann/cel-js';
import { parseQuantity } from './units.ts';

const environment = new Environment()
  .registerVariable('self', 'dyn')
  .registerFunction('isIP(dyn): bool', (text: string) => isIP(text) !== 0)
  // The one use that our rules make of Kubernetes' quantity library.
  .registerFunction('quantity(dyn): double', (text: string) => parseQuantity(text) ?? Number.NaN)
  .registerFunction('double.asApproximateFloat(): double', (value: number) => value);

/** Rules come from the generated schemas only, which bounds this map. */
const programs = new Map<string, (context: { self: unknown }) => unknown>();

/** Kubernetes escapes field names that are CEL keywords, and cel-js takes no index inside `has()`. */
function inLibraryDialect(rule: string): string {
  return rule.replaceAll('__namespace__', 'namespace').replace(/has\(([\w.]+\[\d+\])\.(\w+)\)/g, "('$2' in $1)");
}

/** Undefined where the rule cannot be evaluated, as when a field that it reads is missing. */
export function holds(rule: string, self: unknown): boolean | undefined {
  let program = programs.get(rule);
  if (!program) {
    program = environment.parse(inLibraryDialect(rule));
    programs.set(rule, program);
  }
  try {
    return program({ self }) === true;
  } catch {
    return undefined;
  }
}
