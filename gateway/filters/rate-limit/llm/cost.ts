import type { LlmCost } from '../../../config.ts';
import type { Request } from '../../../engine/message.ts';
import { UNLIMITED } from '../bucket.ts';
import type { Cost } from '../cost.ts';
import { LimitState } from '../state.ts';
import { NO_TOKENS } from './counts.ts';
import { compilePrices } from './prices.ts';
import { generates, type Prompt } from './prompt.ts';

/** Reserved for a call that states no output limit. */
export const ASSUMED_OUTPUT = 1024;

function promptOf({ exchange }: Request): Prompt | undefined {
  const prompt = LimitState.of(exchange)?.llm?.prompt;
  return prompt?.api === 'stored' || prompt?.api === 'incidental' ? undefined : prompt;
}

export function llmCost({ prices, reserve }: LlmCost): Cost {
  const price = compilePrices(prices);

  function estimate({ api, inputTokens, outputLimit, choices, models }: Prompt, assumed: number): number {
    const output = generates(api) ? (outputLimit ?? assumed) * choices : 0;
    return price({ ...NO_TOKENS, input: inputTokens, output }, models);
  }

  return {
    early(request) {
      const prompt = promptOf(request);
      return prompt === undefined ? 0 : (reserve ?? estimate(prompt, ASSUMED_OUTPUT));
    },
    /** What is only assumed holds back the calls that follow, and not this one. A response that is paid for can be fetched. */
    overdraft(request, cost) {
      if (LimitState.of(request.exchange)?.llm?.prompt.api === 'stored') return UNLIMITED;
      const prompt = promptOf(request);
      return prompt === undefined || reserve !== undefined ? 0 : Math.max(0, cost - Math.max(1, estimate(prompt, 0)));
    },
    late: {
      meters: 'llm',
      jsonPath: undefined,
      fromHop: undefined,
      total({ exchange }, _hopValue, _aborted, reserved) {
        const usage = LimitState.of(exchange)?.llm?.usage();
        if (usage === undefined) return 0;
        const cost = price(usage.counts, usage.models);
        return usage.estimated ? Math.max(cost, reserved) : cost;
      },
    },
  };
}
