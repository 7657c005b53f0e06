import { claimOf } from '../../engine/identity.ts';
import type { Request } from '../../engine/request.ts';
import { compileOperator, type OperatorReader } from '../format/index.ts';
import { type LogOperator, parseFormat } from '../format/parse.ts';
import type { LineFormat } from './access-log.ts';
import { isSecretName, REDACTED, redactUrl } from './redact.ts';

const HEADER_OPERATORS = new Set(['REQ', 'RESP', 'TRAILER']);
const MAX_VALUE = 2048;
const MISSING = '-';

/** Lines in the operator's own format. Request headers are read as the client sent them, before any filter. */
export function customFormat(text: string): LineFormat {
  const format = parseFormat(text.replace(/\n$/, ''));
  const parts = format.map((part): OperatorReader => (typeof part === 'string' ? () => part : safeReader(part)));
  return (request) => {
    const original = request.clone();
    return () => `${parts.map((part) => part(original)).join('')}\n`;
  };
}

/** Values are escaped as in a JSON string, so a client can neither start a line nor leave the quotes around it. */
function safeReader(operator: LogOperator): OperatorReader {
  const read = readerFor(operator);
  const redact = redactorFor(operator);
  return (request) => {
    const value = read(request);
    return value === undefined ? MISSING : JSON.stringify(redact(value).slice(0, MAX_VALUE)).slice(1, -1);
  };
}

function readerFor({ name, argument = '' }: LogOperator): OperatorReader {
  if (name === 'CLAIM') return ({ exchange }) => claimOf(exchange.identity, argument);
  const read = compileOperator({ name, argument });
  if (name !== 'REQ') return read;
  const headers = argument.toLowerCase().split('?');
  return (request) => (namesApiKey(request, headers) ? REDACTED : read(request));
}

/** A policy may take its keys from a header whose name does not give that away. */
function namesApiKey({ exchange }: Request, headers: readonly string[]): boolean {
  return exchange.hops.some(({ route }) => route.access?.apiKeys && headers.includes(route.access.apiKeys.header));
}

/** Any header may hold a URL, as Referer, Location and a hand-off do. */
function redactorFor({ name, argument = '' }: LogOperator): (value: string) => string {
  if (!HEADER_OPERATORS.has(name)) return (value) => value;
  const headers = argument.toLowerCase().split('?');
  const isSecret = headers.some((header) => header.endsWith('cookie') || (header[0] !== ':' && isSecretName(header)));
  return isSecret ? () => REDACTED : redactUrl;
}
