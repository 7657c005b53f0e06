import type { Format, OperatorName } from '../../gateway/config.ts';

// These patterns are also put in CEL rules, so they keep to what RE2 and JavaScript share and hold no quote or backslash.
const HEADER = '[-A-Za-z0-9_.!#$&*+^|~]+';
const PSEUDO_HEADER = ':(method|path|authority|scheme|METHOD|PATH|AUTHORITY|SCHEME)';
const STATE_KEY = '[-A-Za-z0-9_./]+';
const JSON_PATH = '[-A-Za-z0-9_$@]+([.][-A-Za-z0-9_$@]+)*';

/** `a?b` reads `b` where `a` is absent. */
function withAlternative(name: string): string {
  return `${name}([?]${name})?`;
}

/** Each operator with the pattern of its argument; empty where it takes none. */
type Operators = Partial<Record<OperatorName, string>>;

const COST_OPERATORS: Operators = {
  REQ: withAlternative(HEADER),
  RESP: withAlternative(HEADER),
  TRAILER: withAlternative(HEADER),
  RESP_JSON: JSON_PATH,
  FILTER_STATE: STATE_KEY,
  BYTES_RECEIVED: '',
  BYTES_SENT: '',
  DURATION: '',
};

/** A bucket is chosen before the request is sent on, so nothing of the response can be part of its key. */
const KEY_OPERATORS: Operators = {
  REQ: withAlternative(`(${HEADER}|${PSEUDO_HEADER})`),
  REQ_JSON: JSON_PATH,
  FILTER_STATE: STATE_KEY,
  PROTOCOL: '',
  START_TIME: '',
  ROUTE_NAME: '',
  TRACE_ID: '',
  DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT: '',
};

function anyOf(operators: Operators): string {
  const spellings = Object.entries(operators).map(([name, argument]) => (argument ? `${name}[(]${argument}[)]` : name));
  return `%(${spellings.join('|')})%`;
}

function listed(operators: Operators): string {
  return Object.entries(operators)
    .map(([name, argument]) => (argument ? `%${name}(name)%` : `%${name}%`))
    .join(', ');
}

export const COST_FORMAT = { pattern: `^${anyOf(COST_OPERATORS)}$`, operators: listed(COST_OPERATORS) };
export const KEY_FORMAT = { pattern: `^([^%]|%%|${anyOf(KEY_OPERATORS)})+$`, operators: listed(KEY_OPERATORS) };

const PART = /%%|%([A-Z_]+)(?:\(([^)]*)\))?%|[^%]+/g;

/** Splits a string that matches one of the patterns above. */
export function parseFormat(text: string): Format {
  return [...text.matchAll(PART)].map(([literal, operator, argument]) => {
    if (operator === undefined) return literal === '%%' ? '%' : literal;
    const name = operator as OperatorName;
    if (argument === undefined) return { name };
    const namesHeader = name === 'REQ' || name === 'RESP' || name === 'TRAILER';
    return { name, argument: namesHeader ? argument.toLowerCase() : argument };
  });
}
