import type { Format, Operator } from '../../config.ts';
import { compileOperator, type Reader } from './operators.ts';

export { compileOperator, firstValue, type Reader } from './operators.ts';

/** The text is undefined when any of the operators has no value. */
export function compileFormat(format: Format, compile: (operator: Operator) => Reader = compileOperator): Reader {
  const parts = format.map((part): Reader => (typeof part === 'string' ? () => part : compile(part)));
  if (parts.length === 1) return parts[0] as Reader;
  return (request) => {
    let text = '';
    for (const part of parts) {
      const value = part(request);
      if (value === undefined) return undefined;
      text += value;
    }
    return text;
  };
}
