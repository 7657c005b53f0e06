import type { BackendCredentials } from '../../gateway/config.ts';
import type { Spec } from '../api/kinds.ts';
import type { Outcome } from './conditions.ts';
import type { Entry } from './entry.ts';
import type { World } from './world.ts';

/** A finding closes the policy's backends. Unless its reason is `Invalid`, it is an unresolved reference too. */
export function backendCredentials(
  _world: World,
  _policy: Entry,
  _spec: Spec<'BackendPolicy'>,
): Outcome<BackendCredentials | undefined> {
  return { value: undefined };
}
