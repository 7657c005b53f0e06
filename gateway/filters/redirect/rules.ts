import { LRUCache } from 'lru-cache';
import type { RedirectPolicy } from '../../config.ts';
import { intern } from '../../engine/headers.ts';
import type { Route } from '../../engine/route.ts';
import { type NameTest, spellingsOf } from '../forgery.ts';

export const DEFAULT_HANDOFF_HEADER = 'x-accel-redirect';

type Settings = Omit<RedirectPolicy, 'id'>;

/** What a policy says, with its header names in lower case. */
export interface Rules {
  readonly policy: Settings;
  readonly handoffHeader: string;
  readonly copyToRequest: readonly string[];
  /** Matches the names in `copyToRequest`, in any spelling, as no client may send them. Unset where there are none. */
  readonly isCopiedToRequest: NameTest | undefined;
  readonly copyToResponse: readonly string[];
}

function compile(policy: Settings): Rules {
  const handoffHeader = intern(policy.handoff?.header.toLowerCase() ?? DEFAULT_HANDOFF_HEADER);
  const keys = (names: string[]): string[] => names.map((name) => name.toLowerCase());
  return {
    policy,
    handoffHeader,
    copyToRequest: keys(policy.copyToRequest),
    isCopiedToRequest: policy.copyToRequest.length > 0 ? spellingsOf(policy.copyToRequest) : undefined,
    copyToResponse: keys(policy.copyToResponse).filter((name) => name !== handoffHeader),
  };
}

/** With no policy a backend can ask for nothing, and a filter's restart gets the policy's defaults. */
const WITHOUT_POLICY = compile({
  maxRedirects: 1,
  allowCrossScheme: false,
  allowRepeatedRoutes: true,
  maxBodySize: 1024 * 1024,
  forwardCredentials: false,
  copyToRequest: [],
  copyToResponse: [],
});

/** Keyed by the settings' JSON. Routes with equal policies then share one object, which stays in the CPU's cache. */
const compiled = new LRUCache<string, Rules>({ max: 256 });

function sharedRules({ id: _id, ...settings }: RedirectPolicy): Rules {
  const text = JSON.stringify(settings);
  const rules = compiled.get(text) ?? compile(settings);
  compiled.set(text, rules);
  return rules;
}

export function rulesOf(route: Route & RedirectState): Rules {
  route.redirectRules ??= route.redirect === undefined ? WITHOUT_POLICY : sharedRules(route.redirect);
  return route.redirectRules;
}

/** Kept on each route, from its first request on. */
export interface RedirectState {
  redirectRules?: Rules | undefined;
}
