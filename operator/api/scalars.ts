import { quote, type Schema } from './schema.ts';
import { didYouMean } from './suggest.ts';
import { DURATION, POSITIVE_QUANTITY, QUANTITY } from './units.ts';

const LABEL = '[a-z0-9]([-a-z0-9]*[a-z0-9])?';
export const DNS_LABEL = new RegExp(`^${LABEL}$`);
export const DNS_NAME = new RegExp(`^${LABEL}(\\.${LABEL})*$`);
export const TOKEN = /^[A-Za-z0-9!#$%&'*+\-.^_\x60|~]+$/;
export const SECRET_KEY = /^[-._A-Za-z0-9]+$/;
export const PRINTABLE = /^[ -~]*$/;
export const HTTP_URL = /^https?:\/\/([-._A-Za-z0-9]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?([/?][!"$-~]*)?$/;

const OCTET = '(25[0-5]|2[0-4][0-9]|1[0-9]{2}|[1-9]?[0-9])';
const IPV4_NETWORK = `${OCTET}(\\.${OCTET}){3}(/(3[0-2]|[12]?[0-9]))?`;
/** Looser than the real grammar, which the translator checks. */
const IPV6_NETWORK = `([0-9A-Fa-f]{0,4}:){2,8}([0-9A-Fa-f]{0,4}|[0-9.]{7,15})(/(12[0-8]|1[01][0-9]|[1-9]?[0-9]))?`;
export const NETWORK = new RegExp(`^(${IPV4_NETWORK}|${IPV6_NETWORK})$`);

/** What the common patterns ask for, in words. */
const MEANINGS = new Map([
  [DURATION.source, 'a duration such as 500ms, 30s, 5m or 24h'],
  [QUANTITY.source, 'a quantity such as 512, 64Ki, 1Mi or 10G'],
  [POSITIVE_QUANTITY.source, 'a quantity above zero, such as 100, 50k, 1Mi or 10Gi'],
  [TOKEN.source, 'a name without spaces, colons or other separators'],
  [SECRET_KEY.source, 'letters, digits, "-", "_" and "."'],
  [PRINTABLE.source, 'printable ASCII text'],
  [HTTP_URL.source, 'an http or https URL with no user name or fragment'],
  [NETWORK.source, 'an IP address or a CIDR network, such as 10.0.0.0/8 or 2001:db8::/32'],
  [DNS_LABEL.source, 'lower-case letters, digits and "-"'],
  [DNS_NAME.source, 'lower-case letters, digits, "-" and "."'],
  [`^(\\*\\.)?${DNS_NAME.source.slice(1)}`, 'a lower-case host name with no port, which may start with "*."'],
]);

const INT32_MAX = 2 ** 31 - 1;
const patterns = new Map<string, RegExp>();

function matches(pattern: string, text: string): boolean {
  let compiled = patterns.get(pattern);
  if (!compiled) {
    compiled = new RegExp(pattern);
    patterns.set(pattern, compiled);
  }
  return compiled.test(text);
}

export function describeValue(value: unknown): string {
  if (Array.isArray(value)) return 'a list';
  if (value === null || value === undefined) return 'empty';
  return typeof value === 'object' ? 'a map' : quote(value);
}

/** What is wrong with a string, number or boolean, if anything. */
export function scalarFault(schema: Schema, value: unknown): string | undefined {
  const fault = typeFault(schema, value);
  if (fault) return fault;
  if (schema.enum && !schema.enum.includes(value as string)) {
    const hint = typeof value === 'string' ? didYouMean(value, schema.enum.map(String)) : '';
    return `must be one of ${schema.enum.join(', ')}, not ${quote(value)}${hint}`;
  }
  if (typeof value === 'string') return stringFault(schema, value);
  return typeof value === 'number' ? numberFault(schema, value) : undefined;
}

export function typeFault(schema: Schema, value: unknown): string | undefined {
  const isText = typeof value === 'string';
  if (schema.type === 'string') {
    if (isText) return undefined;
    const hint = typeof value === 'object' || schema.pattern === DURATION.source ? '' : '; put it in quotes';
    return `must be ${hint ? 'a string' : (MEANINGS.get(schema.pattern ?? '') ?? 'a string')}, not ${describeValue(value)}${hint}`;
  }
  if (schema.type === 'boolean') {
    return typeof value === 'boolean' ? undefined : `must be true or false, not ${describeValue(value)}`;
  }
  if (schema.type === 'number')
    return Number.isFinite(value) ? undefined : `must be a number, not ${describeValue(value)}`;
  if (Number.isInteger(value) || (isText && schema['x-kubernetes-int-or-string'])) return undefined;
  return `must be a whole number, not ${describeValue(value)}`;
}

function stringFault({ minLength = 0, maxLength = Infinity, pattern }: Schema, text: string): string | undefined {
  if (text.length < minLength) return 'must not be empty';
  // Kubernetes counts code points.
  if (text.length > maxLength && [...text].length > maxLength) return `must have at most ${maxLength} characters`;
  if (pattern === undefined || matches(pattern, text)) return undefined;
  const meaning = MEANINGS.get(pattern);
  return `must ${meaning ? `be ${meaning}` : `match ${pattern}`}, not ${quote(text)}`;
}

function numberFault(schema: Schema, value: number): string | undefined {
  const { minimum = -Infinity, maximum = schema.format === 'int32' ? INT32_MAX : Infinity } = schema;
  if (value < minimum) return `must be at least ${minimum}, not ${value}`;
  return value > maximum ? `must be at most ${maximum}, not ${value}` : undefined;
}

/** The gateway writes these afresh for each connection. */
export const CONNECTION_HEADERS =
  /^(connection|content-length|keep-alive|proxy-connection|te|transfer-encoding|upgrade|http2-settings)$/i;
