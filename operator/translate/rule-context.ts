import type { RuleConfig } from '../../gateway/config.ts';
import type { Fault } from '../api/schema.ts';
import type { Finding } from './conditions.ts';
import type { ResourceEntry } from './entry.ts';
import type { RouteKind } from './route-kinds.ts';
import type { World } from './world.ts';

/** Gathers what is wrong with one rule. */
export interface RuleContext {
  world: World;
  route: ResourceEntry<RouteKind>;
  /** These make the rule answer 500. */
  unsupported: Fault[];
  missingFilters: Finding[];
  /** These fail only the requests that go to that backendRef. */
  unresolved: Finding[];
  warnings: Finding[];
}

export interface TranslatedRule {
  /** Unset where none of its matches can be served. */
  config?: RuleConfig;
  /** If some of its matches cannot be served: a rule that answers 500 to all that those could have matched. */
  dropped?: RuleConfig;
  unsupported: Finding[];
  unresolved: Finding[];
  warnings: Finding[];
  /** Whether some of it is served as written. */
  works: boolean;
}
