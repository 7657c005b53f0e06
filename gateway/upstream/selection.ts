// Load balancing among a backend's endpoints. Whether one is ejected, and why, is for health/ to say.
import { hash } from 'node:crypto';
import type { EndpointConfig, HashKey, Place } from '../config.ts';
import { claimOf } from '../engine/identity.ts';
import { cookiesOf, queryParameter } from '../engine/parameters.ts';
import type { Request } from '../engine/request.ts';
import type { Endpoint } from './endpoint.ts';

/** Bounded loads: a key skips an endpoint that has this multiple of the mean load, plus `HASH_SLACK` requests. */
const HASH_LOAD_FACTOR = 1.25;
/** Without it, a few concurrent requests would already move a key off its endpoint. */
const HASH_SLACK = 8;

/** A request's preferences among endpoints. Most requests have none, and allocate no object. */
export interface Affinity {
  /** The endpoint of its sticky session. */
  session?: Endpoint | undefined;
  /** What `hashOn` names. */
  key?: string | undefined;
  /** The health of each endpoint that a rule's earlier attempts went to. These are used only when no other is left. */
  earlier?: readonly object[] | undefined;
}

export class Selection {
  readonly #all: readonly Endpoint[];
  readonly #near: readonly Endpoint[];
  readonly #now: () => number;
  #seeds: Map<Endpoint, number> | undefined;

  constructor(all: readonly Endpoint[], near: readonly Endpoint[], now: () => number) {
    this.#all = all;
    this.#near = near;
    this.#now = now;
  }

  /** Never returns one of `tried`: the endpoints, identified by their health objects, that have failed this attempt. */
  pick(affinity: Affinity | undefined, tried: readonly object[] | undefined): Endpoint | undefined {
    if (
      affinity?.session === undefined &&
      affinity?.key === undefined &&
      !affinity?.earlier?.length &&
      tried === undefined
    ) {
      const quick = lessBusyOfTwo(this.#near);
      if (quick === undefined || quick.health.takesFullShare || Math.random() < quick.health.share(this.#now()))
        return quick;
      return this.#pickAmongAll({}, [quick.health], false) ?? quick;
    }
    const session = affinity?.session;
    const isRepeated = tried !== undefined || Boolean(affinity?.earlier?.length);
    if (session?.health.takesFullShare && !isRepeated) return session;
    return this.#pickAmongAll(affinity ?? {}, tried ?? [], isRepeated);
  }

  #pickAmongAll(
    { session, key, earlier }: Affinity,
    tried: readonly object[],
    isRepeated: boolean,
  ): Endpoint | undefined {
    const now = this.#now();
    let fit = this.#all.filter(({ health }) => !tried.includes(health));
    const prefer = (wanted: (endpoint: Endpoint) => boolean): void => {
      const rest = fit.filter(wanted);
      if (rest.length > 0) fit = rest;
    };
    if (earlier?.length) prefer(({ health }) => !earlier.includes(health));
    prefer(({ health }) => !health.isOut(now));
    // The bound on ejections spreads new requests. One that has already failed needs the best odds.
    if (isRepeated) prefer(({ health }) => !health.isDown(now));
    if (session !== undefined && fit.includes(session)) return session;
    // Before anything that depends on the pod or on chance, so that all pods agree.
    if (key !== undefined) return this.#byKey(fit, key);
    if (this.#near !== this.#all) {
      const near = new Set(this.#near);
      prefer((endpoint) => near.has(endpoint));
    }
    prefer(({ health }) => Math.random() < health.share(now));
    return lessBusyOfTwo(fit);
  }

  /**
   * Rendezvous hashing: the ranking depends only on the key and the addresses, and the first endpoint with room wins.
   */
  #byKey(endpoints: readonly Endpoint[], key: string): Endpoint | undefined {
    this.#seeds ??= new Map(this.#all.map((endpoint) => [endpoint, hash32(endpoint.name)]));
    const load = endpoints.reduce((sum, { active }) => sum + active, 0);
    const most = (HASH_LOAD_FACTOR * load) / endpoints.length + HASH_SLACK;
    const hashed = hash32(key);
    let best: Endpoint | undefined;
    let bestScore = -1;
    for (const endpoint of endpoints) {
      const score = mix(hashed ^ (this.#seeds.get(endpoint) as number));
      if (score <= bestScore || endpoint.active >= most) continue;
      best = endpoint;
      bestScore = score;
    }
    return best;
  }
}

function hash32(text: string): number {
  return hash('sha256', text, 'buffer').readInt32BE();
}

/** MurmurHash3's finaliser, in which each bit of the input moves half of the output's. */
function mix(input: number): number {
  let bits = Math.imul(input ^ (input >>> 16), 0x85ebca6b);
  bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
  return (bits ^ (bits >>> 16)) >>> 0;
}

function lessBusyOfTwo(endpoints: readonly Endpoint[]): Endpoint | undefined {
  const count = endpoints.length;
  if (count < 2) return endpoints[0];
  const at = Math.floor(Math.random() * count);
  const first = endpoints[at] as Endpoint;
  const second = endpoints[(at + 1 + Math.floor(Math.random() * (count - 1))) % count] as Endpoint;
  return second.active < first.active ? second : first;
}

/** Undefined where the request has none, or an empty one. */
export function hashKeyOf(request: Request, source: HashKey): string | undefined {
  switch (source.type) {
    case 'header':
      return (source.name === 'host' ? request.authority.toLowerCase() : request.headers.get(source.name)) || undefined;
    case 'cookie':
      return cookiesOf(request).find(([name]) => name === source.name)?.[1] || undefined;
    case 'queryParam':
      return queryParameter(request, source.name) || undefined;
    case 'claim':
      return claimOf(request.exchange.identity, source.name) || undefined;
    case 'remoteAddress':
      return request.exchange.clientAddress;
    case 'path':
      return request.path;
  }
}

/**
 * Which endpoints the topology hints give a pod in that place; undefined for all. As in kube-proxy, node hints come
 * before zone hints, and either kind counts only if every endpoint has one and some name this place.
 */
export function hintedFor(place: Place, endpoints: readonly EndpointConfig[]): boolean[] | undefined {
  for (const [hints, own] of [
    ['forNodes', place.node],
    ['forZones', place.zone],
  ] as const) {
    if (own === undefined || !endpoints.every((endpoint) => endpoint[hints]?.length)) continue;
    const hinted = endpoints.map((endpoint) => endpoint[hints]?.includes(own) === true);
    if (hinted.includes(true)) return hinted;
  }
  return undefined;
}
