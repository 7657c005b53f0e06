import type { UrlTemplate, UrlVariable } from '../../../gateway/config.ts';
import { quote } from '../../api/schema.ts';
import { OptionError } from './options.ts';

const MAX_LENGTH = 2048;

/** nginx's names, and those that ingress-nginx adds for the same values. */
const VARIABLES = new Map<string, UrlVariable>([
  ...(['scheme', 'host', 'http_host', 'server_port', 'request_method', 'remote_addr'] as const).map(named),
  ...(['uri', 'args', 'is_args', 'request_uri', 'escaped_request_uri', 'trimmed_request_uri'] as const).map(named),
  ['pass_access_scheme', 'scheme'],
  ['server_name', 'host'],
  ['best_http_host', 'http_host'],
  ['query_string', 'args'],
  ['document_uri', 'uri'],
]);

function named(variable: UrlVariable): [string, UrlVariable] {
  return [variable, variable];
}

/** What nginx computes, and the gateway has already put into a header. */
const FROM_HEADERS = new Map([
  ['req_id', 'x-request-id'],
  ['request_id', 'x-request-id'],
  ['proxy_add_x_forwarded_for', 'x-forwarded-for'],
]);

/** A header's value, which may also hold a request header as `$http_user_agent`. */
export function parseHeaderValue(option: string, text: string): UrlTemplate {
  if (!/^[ -~]{0,4096}$/.test(text)) throw new OptionError(`needs ASCII values of up to 4096 characters in ${option}`);
  return text.split(/(\$(?:\{\w+\}|\w+))/).flatMap((part, index): UrlTemplate => {
    if (index % 2 === 0) return part === '' ? [] : [part];
    const name = part.replace(/[${}]/g, '');
    const header = FROM_HEADERS.get(name) ?? /^http_(?!host$)(.+)/.exec(name)?.[1]?.replaceAll('_', '-');
    return header ? [{ header: header.toLowerCase() }] : parseTemplate(option, part);
  });
}

/** Text with `$1` to `$9` where it `hasCaptures`, and variables such as `$host` or `${host}`. */
export function parseTemplate(option: string, text: string, hasCaptures = false): UrlTemplate {
  if (text.length > MAX_LENGTH || /[\p{Cc}\p{Cs}]/u.test(text)) {
    throw new OptionError(`needs one line of at most ${MAX_LENGTH} characters in ${option}`);
  }
  return text.split(/(\$(?:\d|\{\w+\}|\w+))/).flatMap((part, index): UrlTemplate => {
    if (index % 2 === 0) return part === '' ? [] : [part.replace(/[^!-~]+/g, encodeURIComponent)];
    const name = part.replace(/[${}]/g, '');
    if (hasCaptures && /^\d$/.test(name)) return [Number(name)];
    const variable = VARIABLES.get(name);
    if (variable === undefined) throw new OptionError(`does not know the variable ${quote(part)} in ${option}`);
    return [{ variable }];
  });
}

const ORIGIN =
  /^(https?|\$scheme|\$pass_access_scheme):\/\/(.*?)(?=$|[/?#]|\$\{?(?:\d|request_uri|trimmed_request_uri|uri|is_args|document_uri))/i;

/** A URL's parts as written. `rest` is its path and query, which may begin with a variable. */
export function splitUrl(text: string): { scheme: string; authority: string; rest: string } | undefined {
  const [whole, scheme = '', authority = ''] = ORIGIN.exec(text) ?? [];
  return whole === undefined || authority === ''
    ? undefined
    : { scheme: scheme.toLowerCase(), authority, rest: text.slice(whole.length) };
}
