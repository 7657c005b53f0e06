import type { OperatorName } from '../../config.ts';

/** A log may also read a claim, for which a RateLimitDescriptor has a field, and a failure's cause. */
export interface LogOperator {
  name: OperatorName | 'CLAIM' | 'RESPONSE_CODE_DETAILS';
  argument?: string;
}

const TAKES_ARGUMENT: Record<LogOperator['name'], boolean> = {
  REQ: true,
  REQ_JSON: true,
  RESP: true,
  TRAILER: true,
  RESP_JSON: true,
  FILTER_STATE: true,
  CLAIM: true,
  BYTES_RECEIVED: false,
  BYTES_SENT: false,
  DURATION: false,
  RESPONSE_CODE: false,
  RESPONSE_CODE_DETAILS: false,
  PROTOCOL: false,
  START_TIME: false,
  ROUTE_NAME: false,
  TRACE_ID: false,
  DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT: false,
};

const PART = /%%|%(\w+)(?:\(([^)]*)\))?%|[^%]+|%/g;

/** For formats that come from a flag or variable, which no schema has checked. It throws on any fault. */
export function parseFormat(text: string): (string | LogOperator)[] {
  return [...text.matchAll(PART)].map(({ 0: literal, 1: name, 2: argument, index }) => {
    if (name !== undefined) return operator(name, argument);
    if (literal === '%')
      throw new Error(`the % at character ${index + 1} starts no operator; write %% for a percent sign`);
    return literal === '%%' ? '%' : literal;
  });
}

function operator(text: string, argument: string | undefined): LogOperator {
  if (!Object.hasOwn(TAKES_ARGUMENT, text)) {
    throw new Error(`%${text}% is not an operator; there are ${Object.keys(TAKES_ARGUMENT).join(', ')}`);
  }
  const name = text as LogOperator['name'];
  if (TAKES_ARGUMENT[name] && !argument) throw new Error(`%${name}% needs a name, as in %${name}(name)%`);
  if (!TAKES_ARGUMENT[name] && argument !== undefined) throw new Error(`%${name}% takes no argument`);
  return argument === undefined ? { name } : { name, argument };
}
