// The built-in filters whose options the translator validates, so that `check` and a route's status can report errors.
import type { FilterConfig } from '../../../gateway/config.ts';
import { parseDuration } from '../../api/units.ts';
import type { RuleContext } from '../rule-context.ts';
import { clientCertificate } from './client-certificate.ts';
import { errorPages } from './error-pages.ts';
import { forwardAuth } from './forward-auth.ts';
import { OptionError, readOptions } from './options.ts';
import { respond } from './respond.ts';
import { rewrite } from './rewrite.ts';
import { setHeaders } from './set-headers.ts';

/** It throws an OptionError. */
type BuiltIn = (options: Record<string, string>, context: RuleContext) => FilterConfig;

function idleTimeout(given: Record<string, string>): FilterConfig {
  const milliseconds = parseDuration(readOptions(given, ['timeout']).timeout);
  if (!milliseconds) throw new OptionError('needs a duration such as 90s or 1h in timeout');
  return { type: 'IdleTimeout', milliseconds };
}

function routeByModel(given: Record<string, string>): FilterConfig {
  readOptions(given, []);
  return { type: 'RouteByModel' };
}

export const BUILT_IN: ReadonlyMap<string, BuiltIn> = new Map<string, BuiltIn>([
  ['rewrite', rewrite],
  ['forward-auth', forwardAuth],
  ['error-pages', errorPages],
  ['idle-timeout', idleTimeout],
  ['route-by-model', routeByModel],
  ['respond', respond],
  ['set-headers', setHeaders],
  ['client-certificate', clientCertificate],
]);
