import type { FilterConfig } from '../../../gateway/config.ts';
import { authorities } from '../certificates.ts';
import type { RuleContext } from '../rule-context.ts';
import { OptionError, readOptions } from './options.ts';

export function clientCertificate(given: Record<string, string>, { world, route }: RuleContext): FilterConfig {
  const { secret, optional = 'false' } = readOptions(given, ['secret'], ['optional']);
  if (optional !== 'true' && optional !== 'false') throw new OptionError('needs "true" or "false" in optional');
  const [name = '', namespace] = secret.split('/').reverse();
  const { certificates, findings } = authorities(
    world,
    route,
    [{ group: '', kind: 'Secret', name, namespace }],
    [],
    '',
  );
  if (findings[0]) throw new OptionError(`cannot use its secret: ${findings[0].message}`);
  return { type: 'ClientCertificate', authorities: certificates, required: optional === 'false' };
}
