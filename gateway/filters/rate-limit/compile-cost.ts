import type { Operator, RateLimitPolicy } from '../../config.ts';
import type { Request } from '../../engine/request.ts';
import { compileOperator, type OperatorReader, responseHeader } from '../../services/format/operators.ts';
import { watchedField } from '../../services/format/response-field.ts';
import { ANY_OVERDRAFT } from './bucket.ts';
import { type Cost, type CostProblem, type LateCost, MAX_COST, parseCost, type Stated } from './cost.ts';
import { TokenCost } from './llm-cost.ts';

const MEASURED = ['BYTES_RECEIVED', 'BYTES_SENT', 'DURATION'];

const STATED_IN: Partial<Record<Operator['name'], Stated['where']>> = {
  RESP: 'header',
  TRAILER: 'trailer',
  RESP_JSON: 'body',
};

const ONE: Cost = { early: () => 1, late: undefined };

function measuredCost(operator: Operator, reserve: number, isPaced: boolean): Cost {
  const read = compileOperator(operator);
  const meters = operator.name === 'DURATION' ? undefined : operator.name === 'BYTES_SENT' ? 'sent' : 'received';
  const late: LateCost = { meters, jsonPath: undefined, fromHop: undefined, total: (request) => Number(read(request)) };
  if (isPaced)
    return { early: () => 0, overdraft: (_request, _cost, { burst }) => (burst === 0 ? 0 : ANY_OVERDRAFT), late };
  const uploadSize = ({ body }: Request): number => (body === undefined ? 0 : (body.length ?? reserve));
  return { early: meters === 'received' ? uploadSize : () => reserve, late };
}

/** `report` is called for each cost that is missing, malformed or too large. */
export function compileCost(policy: RateLimitPolicy, report: (problem: CostProblem) => void): Cost {
  const { cost, chargePerHop } = policy;
  if ('number' in cost) return cost.number === 1 ? ONE : { early: () => cost.number, late: undefined };
  if ('prices' in cost) return new TokenCost(cost, policy);
  const { format, reserve, fallback } = cost;
  if (MEASURED.includes(format.name)) return measuredCost(format, reserve, policy.onExhausted === 'Pace');
  const read: OperatorReader = compileOperator(format);

  let dearest = 0;
  function charge(text: string | undefined): number {
    const value = parseCost(text);
    dearest = Math.max(dearest, Math.min(value ?? 0, MAX_COST));
    if (value !== undefined && value <= MAX_COST) return value;
    report(value !== undefined ? 'too_large' : text === undefined ? 'missing' : 'not_a_number');
    return value === undefined ? fallback : MAX_COST;
  }
  if (format.name === 'REQ') return { early: (request) => charge(read(request)), late: undefined };

  const jsonPath = format.name === 'RESP_JSON' ? format.argument : undefined;
  function total(request: Request, hopValue: string | undefined, aborted: boolean): number {
    const { exchange } = request;
    const text = chargePerHop ? (hopValue ?? read(request)) : (read(request) ?? hopValue);
    if (!aborted) return charge(text);
    // Hanging up before the final count must not be cheaper than the reservation.
    const isFinal =
      jsonPath === undefined
        ? text !== undefined
        : Boolean(parseCost(text)) && watchedField(exchange, jsonPath)?.settled;
    return isFinal ? charge(text) : Math.max(charge(text), reserve);
  }

  const where = STATED_IN[format.name];
  const name = format.argument ?? '';
  const costOf = (value: string | undefined): number => (value === undefined ? dearest : charge(value));
  const stated = where && reserve === 0 ? { where, name, cost: costOf } : undefined;

  // A filter may state the cost before admission, and revise it until the end.
  const soFar = (request: Request): number => Math.min(parseCost(read(request)) ?? reserve, MAX_COST);
  return {
    early: format.name === 'FILTER_STATE' ? soFar : () => reserve,
    late: {
      stated,
      jsonPath,
      fromHop: format.name === 'RESP' ? responseHeader(format.argument ?? '') : undefined,
      total,
    },
  };
}
