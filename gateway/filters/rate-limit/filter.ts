import type { Exchange } from '../../engine/exchange.ts';
import { causes, localReply } from '../../engine/failure.ts';
import { type Answer, type Filter, type Handler, mapAnswer } from '../../engine/filter.ts';
import type { Request, Response } from '../../engine/message.ts';
import { expectField, watchField } from '../../services/format/response-field.ts';
import { ByteMeter } from './bytes/meter.ts';
import type { LeasePools } from './bytes/pools.ts';
import { meterResponse } from './bytes/response.ts';
import { Claim } from './claim.ts';
import type { LateCost } from './cost.ts';
import { reportDecision, stop } from './decisions.ts';
import type { Descriptor } from './descriptor.ts';
import { describeLimits } from './headers.ts';
import type { LateCharges } from './late-charges.ts';
import type { Ledger } from './ledger.ts';
import type { LlmCalls } from './llm/calls.ts';
import type { Counters } from './metrics.ts';
import { readBody } from './read-body.ts';
import { entryMissing } from './replies.ts';
import { Tab } from './tab.ts';

export interface CountedDescriptor {
  readonly descriptor: Descriptor;
  readonly counters: Counters;
}

/** `met` is this hop's buckets whose cost depends on what passes. */
function forward(request: Request, next: Handler, met: readonly Claim[] | undefined, tab: Tab): Answer {
  if (request.signal.cancelled) return localReply(causes.cancelled, 'The request was cancelled');
  if (met === undefined) return next(request);
  const costs = met.map(({ descriptor }) => descriptor.cost.late as LateCost);
  const llm = costs.some(({ meters }) => meters === 'llm') ? tab.llm : undefined;
  if (llm !== undefined || costs.some(({ jsonPath }) => jsonPath)) expectField(request);
  for (const claim of met) tab.meters?.get(claim)?.meterUpload(request);
  return mapAnswer(llm === undefined ? next(request) : llm.send(request, next), (response) => {
    for (const [i, claim] of met.entries()) claim.hopValue = costs[i]?.fromHop?.(response) ?? claim.hopValue;
    return response;
  });
}

/** What all of a process's rate limit filters share. */
export interface Limiter {
  readonly ledger: Ledger;
  readonly lateCharges: LateCharges;
  readonly pools: LeasePools;
  readonly llmCalls: LlmCalls;
}

export function rateLimitFilter(descriptors: readonly CountedDescriptor[], gateway: string, limiter: Limiter): Filter {
  const { ledger, lateCharges, pools, llmCalls } = limiter;

  function lastWord(exchange: Exchange, tab: Tab, response: Response): Answer {
    return mapAnswer(tab.llm?.watchLast(exchange, response) ?? response, () =>
      meterResponse(response, tab, ledger, gateway),
    );
  }

  function watch(claim: Claim, late: LateCost, tab: Tab): void {
    const { exchange } = claim.request;
    if (late.meters !== undefined) exchange.lastWord ??= lastWord.bind(undefined, exchange, tab);
    if (late.meters === 'sent' || late.meters === 'received') {
      tab.meters ??= new Map();
      tab.meters.set(claim, new ByteMeter(claim, () => pools.join(ledger.account(claim, gateway)), ledger.now));
    }
    lateCharges.watch(claim, late, tab);
  }

  /** Writes a decided hop into the tab. Gives the reply if the hop is stopped. */
  function conclude(claims: Claim[], tab: Tab): Response | undefined {
    for (const claim of claims) {
      if (claim.needsTime) claim.at = ledger.now();
      reportDecision(claim);
    }
    const reply = stop(claims, tab);
    if (reply !== undefined) return reply;
    tab.admit(claims);
    for (const claim of claims) {
      if (!claim.taken) continue;
      const { late } = claim.descriptor.cost;
      if (late !== undefined) watch(claim, late, tab);
      else if (claim.limit.concurrent) claim.request.exchange.onEnd(() => claim.store?.adjust(claim, -claim.cost));
    }
    return undefined;
  }

  const decide: Filter = (request, next) => {
    const tab = Tab.open(request.exchange);
    const claims: Claim[] = [];
    let reading: Claim[] | undefined;
    for (const { descriptor, counters } of descriptors) {
      const { policy, cost } = descriptor;
      const selection = descriptor.select(request);
      if (selection.kind === 'denied') {
        counters.decided(policy.shadow ? 'shadow_refused' : 'missing_entry');
        if (!policy.shadow) return entryMissing(descriptor, selection.entry);
      }
      if (selection.kind !== 'bucket') continue;

      let claim = policy.chargePerHop ? undefined : tab.revisit(policy.id, selection.key);
      if (claim === undefined) {
        claim = new Claim(descriptor, counters, request, selection.key, selection.tier);
        claims.push(claim);
      }
      const { late } = cost;
      if (late && (late.fromHop || late.jsonPath || late.meters === 'received' || late.meters === 'llm'))
        reading = [...(reading ?? []), claim];
    }

    return ledger.decide(claims, gateway, () => conclude(claims, tab) ?? forward(request, next, reading, tab));
  };

  const all = descriptors.map(({ descriptor }) => descriptor);
  if (!all.some(({ readsBody }) => readsBody)) return decide;
  return async (request, next) => (await readBody(request, all, llmCalls)) ?? decide(request, next);
}

const FROM_STORE: readonly (string | undefined)[] = ['hit', 'stale'];

/** For the final response only: it is outside the cache, and hears of the limits that every hop met. */
export function finishRateLimits(exchange: Exchange, response: Response): void {
  const tab = Tab.of(exchange);
  if (tab === undefined) return;
  tab.cause = response.cause;
  describeLimits(tab.all, response.headers, FROM_STORE.includes(exchange.hops[exchange.hops.length - 1]?.cache));
  for (const { descriptor, taken } of tab.claims) {
    const path = descriptor.cost.late?.jsonPath;
    if (path !== undefined && taken) watchField(exchange, response, path);
  }
}
