import type { Limit } from '../../config.ts';
import type { Request } from '../../engine/request.ts';
import type { Response } from '../../engine/response.ts';

export const MAX_COST = 1_000_000_000;

const DECIMAL = /^\+?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?$/i;

export type CostProblem = 'missing' | 'not_a_number' | 'too_large';

export interface Cost {
  /** The cost that is charged at admission. */
  early(request: Request): number;
  /** How much of that cost may take the bucket into debt. */
  overdraft?(request: Request, cost: number, limit: Limit): number;
  /** Set where the whole cost is known only at the end. */
  readonly late: LateCost | undefined;
}

/** Where a backend's response states the cost. */
export interface Stated {
  readonly where: 'header' | 'trailer' | 'body';
  /** The operator's argument. */
  readonly name: string;
  /** The cost for that value. With no value, the highest cost that any response has stated to this process. */
  cost(value: string | undefined): number;
}

export interface LateCost {
  /** Set if nothing is reserved. The response must then be read to its cost even after the client has left. */
  readonly stated?: Stated | undefined;
  /** What is counted as it flows, where that is bytes or an LLM's tokens. */
  readonly meters?: 'sent' | 'received' | 'llm';
  /** The field of the response body that holds the cost. */
  readonly jsonPath: string | undefined;
  /** Reads a header of one hop's own response, which the client may never see. */
  readonly fromHop: ((response: Response) => string | undefined) | undefined;
  /** Once the exchange has ended. */
  total(request: Request, hopValue: string | undefined, aborted: boolean, reserved: number): number;
}

/** Fractions are cut off, as in Envoy. Undefined for what is negative or no number. */
export function parseCost(text: string | undefined): number | undefined {
  const trimmed = text?.trim() ?? '';
  return DECIMAL.test(trimmed) ? Math.trunc(Number(trimmed)) : undefined;
}
