import { TOKEN } from '../../api/scalars.ts';
import { quote } from '../../api/schema.ts';
import { didYouMean } from '../../api/suggest.ts';

/** An invalid option in a built-in filter's ConfigMap. The rule fails closed. */
export class OptionError extends Error {}

/** The options that a filter has, without the white space that YAML's block scalars leave around them. */
export function readOptions<Needed extends string, Optional extends string = never>(
  given: Record<string, string>,
  needed: readonly Needed[],
  optional: readonly Optional[] = [],
): Record<Needed, string> & Partial<Record<Optional, string>> {
  const known: string[] = [...needed, ...optional];
  const unknown = Object.keys(given).find((name) => !known.includes(name));
  if (unknown !== undefined) throw new OptionError(`has no option ${quote(unknown)}${didYouMean(unknown, known)}`);
  const options = Object.fromEntries(Object.entries(given).map(([name, value]) => [name, value.trim()]));
  const missing = needed.find((name) => !options[name]);
  if (missing !== undefined) throw new OptionError(`needs the option ${quote(missing)}`);
  return options as Record<Needed, string> & Partial<Record<Optional, string>>;
}

export function listOf(text = ''): string[] {
  return text.split(/[\s,]+/).filter((item) => item !== '');
}

/** In lower case. */
export function headerNames(option: string, text: string | undefined): string[] {
  const names = listOf(text);
  const bad = names.find((name) => !TOKEN.test(name));
  if (bad !== undefined) throw new OptionError(`needs header names in ${option}, and ${quote(bad)} is none`);
  return [...new Set(names.map((name) => name.toLowerCase()))];
}
