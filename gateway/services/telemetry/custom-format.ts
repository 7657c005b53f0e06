import { HeaderList, isToken } from '../../engine/headers.ts';
import { claimOf } from '../../engine/identity.ts';
import type { Request } from '../../engine/request.ts';
import { compileOperator, type OperatorReader } from '../format/index.ts';
import { type LogOperator, parseFormat } from '../format/parse.ts';
import { failureOf, type LineFormat } from './access-log.ts';
import { believedValue } from './believed-headers.ts';
import { isSecretName, REDACTED, redactUrl } from './redact.ts';

const HEADER_OPERATORS = new Set(['REQ', 'RESP', 'TRAILER']);
const MAX_VALUE = 2048;
const MISSING = '-';

/** Lines in the operator's own format. The method and URL are the client's, and headers are as believed-headers.ts says. */
export function customFormat(text: string): LineFormat {
  const format = parseFormat(text.replace(/\n$/, ''));
  const parts = format.map((part): OperatorReader => (typeof part === 'string' ? () => part : safeReader(part)));
  const names = new Set(format.flatMap(headerNamesIn));
  return (request) => {
    const logged = request.clone();
    return () => {
      const believed = new HeaderList();
      for (const name of names) {
        const value = believedValue(request, logged.headers, name);
        if (value !== undefined) believed.fields.push(name, name, value);
      }
      logged.headers = believed;
      return `${parts.map((part) => part(logged)).join('')}\n`;
    };
  };
}

function headerNamesIn(part: string | LogOperator): string[] {
  return typeof part !== 'string' && part.name === 'REQ'
    ? (part.argument ?? '').toLowerCase().split('?').filter(isToken)
    : [];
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
  if (name === 'RESPONSE_CODE_DETAILS') return ({ exchange }) => failureOf(exchange)?.cause?.name;
  const read = compileOperator({ name, argument });
  if (name !== 'REQ') return read;
  const headers = argument.toLowerCase().split('?');
  return (request) => (namesApiKey(request, headers) ? REDACTED : read(request));
}

/** A policy may read its keys from a header whose name does not look secret. */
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
