import type { Finding } from './conditions.ts';
import type { TranslatedRule } from './rule-context.ts';

/**
 * The rules of a TLSRoute or TCPRoute as they are served. The alpha versions allow several, although nothing could
 * choose among them. A route that is marked internal takes no connection, as nothing can redirect one to it.
 */
export function connectionRules(rules: TranslatedRule[], internal: boolean): TranslatedRule[] {
  const refusal = (field: Finding['field'], message: string): Finding => ({
    field,
    reason: 'UnsupportedValue',
    message,
  });
  return rules.map(({ config, ...rule }, index) => {
    if (index > 0) {
      const unsupported = [refusal(['spec', 'rules', index], 'only the first rule is used: put all backendRefs in it')];
      return { unsupported, warnings: [], unresolved: [], works: false };
    }
    const served = config && { ...config, matches: [], policies: {} };
    if (!internal) return { ...rule, ...(served && { config: served }) };
    const closed = refusal(
      ['metadata', 'annotations'],
      'only HTTP routes can be internal, so all connections are refused',
    );
    return {
      ...(served && { config: { ...served, invalid: closed.message } }),
      unsupported: [closed, ...rule.unsupported],
      unresolved: rule.unresolved,
      warnings: rule.warnings,
      works: false,
    };
  });
}
