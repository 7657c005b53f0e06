import type { FilterConfig } from '../../../gateway/config.ts';
import type { Fault } from '../../api/schema.ts';
import { RegexChecker } from '../regex.ts';
import { OptionError, readOptions } from './options.ts';
import { parseTemplate, splitUrl } from './url-template.ts';

const REDIRECTS = ['301', '302', '303', '307', '308'];

export function rewrite(given: Record<string, string>): FilterConfig {
  const { pattern, replacement, statusCode } = readOptions(given, ['pattern', 'replacement'], ['statusCode']);
  const faults: Fault[] = [];
  if (!new RegexChecker(faults).check(pattern, [])) throw new OptionError(`has a pattern that ${faults[0]?.message}`);
  if (statusCode !== undefined && !REDIRECTS.includes(statusCode)) {
    throw new OptionError(`needs one of ${REDIRECTS.join(', ')} in statusCode`);
  }
  // The cache stores the response under the original URL, and would serve it to clients at other addresses.
  if (/\$\{?remote_addr\b/.test(replacement))
    throw new OptionError('cannot use $remote_addr in replacement: backends have the address in X-Real-IP');
  const url = splitUrl(replacement);
  if (url === undefined && replacement.includes('#')) throw new OptionError('cannot send a fragment (#) to a backend');
  // A redirect with no host stays on the request's own host, so that a capture cannot turn it into an open redirect.
  const origin = url ? `${url.scheme}://${url.authority}` : statusCode && '$scheme://$http_host';
  const target = url?.rest ?? replacement;
  const [path = '', ...query] = target.replace(/\?$/, '').split('?');
  const parse = (text: string) => parseTemplate('replacement', text, true);
  return {
    type: 'Rewrite',
    pattern,
    ...(origin && { origin: parse(origin) }),
    path: parse(path),
    query: parse(query.join('?')),
    keepsQuery: !target.endsWith('?'),
    ...(statusCode && { statusCode: Number(statusCode) }),
  };
}
