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
  /** These cost only their own share of the requests. */
  unresolved: Finding[];
  warnings: Finding[];
}

export interface TranslatedRule {
  /** Unset where none of its matches can be served. */
  config?: RuleConfig;
  /** Where some cannot: the rule, closed, for all that those could have matched. */
  dropped?: RuleConfig;
  unsupported: Finding[];
  unresolved: Finding[];
  warnings: Finding[];
  /** Whether some of it is served as written. */
  works: boolean;
}
