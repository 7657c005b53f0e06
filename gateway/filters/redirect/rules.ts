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
  /** Tells `copyToRequest` in any spelling, which no client may send. Unset where that is empty. */
  readonly isCopiedToRequest: NameTest | undefined;
  readonly copyToResponse: readonly string[];
}

function digest(policy: Settings): Rules {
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
const WITHOUT_POLICY = digest({
  maxRedirects: 1,
  allowCrossScheme: false,
  allowRepeatedRoutes: true,
  maxBodySize: 1024 * 1024,
  forwardCredentials: false,
  copyToRequest: [],
  copyToResponse: [],
});

/** By their JSON. Many policies say the same, and their routes then keep one copy in the CPU's cache. */
const digested = new LRUCache<string, Rules>({ max: 256 });

function sharedRules({ id: _id, ...settings }: RedirectPolicy): Rules {
  const text = JSON.stringify(settings);
  const rules = digested.get(text) ?? digest(settings);
  digested.set(text, rules);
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
