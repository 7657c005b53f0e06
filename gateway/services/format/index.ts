import type { Format, Operator } from '../../config.ts';
import { compileOperator, type OperatorReader } from './operators.ts';

export { compileOperator, firstValue, type OperatorReader } from './operators.ts';

/** The text is undefined when any of the operators has no value. */
export function compileFormat(
  format: Format,
  compile: (operator: Operator) => OperatorReader = compileOperator,
): OperatorReader {
  const parts = format.map((part): OperatorReader => (typeof part === 'string' ? () => part : compile(part)));
  if (parts.length === 1) return parts[0] as OperatorReader;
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
