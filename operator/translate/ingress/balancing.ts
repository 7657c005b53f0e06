// How a path's requests are shared out: canaries, sticky sessions and retries.
import { Annotations } from './annotations.ts';
import { type Draft, duration, type Json, type ServiceRef } from './draft.ts';
import type { HeaderMatch } from './matches.ts';
import type { HostPath } from './merge.ts';

/** A subset of a path's requests, and where they go. The first share whose conditions match gets a request. */
export interface Share {
  conditions: HeaderMatch[];
  methods?: string[];
  rule: Json;
}

export const CANARY_ANNOTATIONS = [
  '',
  '-by-header',
  '-by-header-value',
  '-by-header-pattern',
  '-by-cookie',
  '-weight',
  '-weight-total',
].map((name) => `canary${name}`);

const MAX_WEIGHT = 1_000_000;

export function canaryShares(draft: Draft, hostPath: HostPath, main: ServiceRef): Share[] | undefined {
  const ingress = hostPath.canary && draft.world.byKey(hostPath.canary.key);
  const canary = hostPath.canary && draft.serviceOf(hostPath.canary.backend, hostPath.field);
  if (!ingress || !canary) return undefined;
  const annotations = new Annotations(ingress);
  const [header, value, pattern, cookie] = ['header', 'header-value', 'header-pattern', 'cookie'].map((by) =>
    annotations.get(`canary-by-${by}`),
  );
  const to = (backend: ServiceRef, condition: HeaderMatch): Share => ({
    conditions: [condition],
    rule: { backendRefs: [backend] },
  });
  const either = (condition: (word: string) => HeaderMatch) => [
    to(canary, condition('always')),
    to(main, condition('never')),
  ];
  const shares: Share[] = [];
  if (header && value) shares.push(to(canary, { name: header, value }));
  else if (header && pattern)
    shares.push(to(canary, { type: 'RegularExpression', name: header, value: `.*(?:${pattern}).*` }));
  else if (header) shares.push(...either((word) => ({ name: header, value: word })));
  if (cookie)
    shares.push(
      ...either((word) => ({
        type: 'RegularExpression',
        name: 'Cookie',
        value: `(.*[;,] *)?\\Q${cookie}\\E=${word}([;,].*)?`,
      })),
    );
  const total = Math.min(MAX_WEIGHT, annotations.number('canary-weight-total') || 100);
  const weight = Math.min(total, annotations.number('canary-weight') ?? 0);
  const backendRefs = [
    { ...main, weight: total - weight },
    { ...canary, weight },
  ].filter((ref) => ref.weight > 0);
  return [...shares, { conditions: [], rule: { backendRefs } }];
}

/** nginx sends a request again after a listed status only if its method is idempotent, and `retry.codes` sends any. */
export function retryShares({ annotations }: Draft, rule: Json): Share[] {
  const cases = annotations.list('proxy-next-upstream');
  const codes = [...new Set(cases.flatMap((name) => /^http_(5\d\d|40[34]|429)$/.exec(name)?.[1] ?? []))].map(Number);
  if (codes.length === 0) return [{ conditions: [], rule }];
  const attempts = Math.min(10, annotations.number('proxy-next-upstream-tries') || 3) - 1;
  if (attempts === 0) return [{ conditions: [], rule }];
  annotations.note(
    'proxy-next-upstream',
    "becomes a rule's retry, which the Gateway API's standard channel has from 1.7",
  );
  const retried = { ...rule, retry: { codes, attempts } };
  if (cases.includes('non_idempotent')) return [{ conditions: [], rule: retried }];
  return [
    { conditions: [], methods: ['GET', 'HEAD', 'PUT', 'DELETE'], rule: retried },
    { conditions: [], rule },
  ];
}

export function sessions({ annotations }: Draft, hostPath: HostPath, isPattern: boolean): Json {
  if (annotations.get('affinity') !== 'cookie') return {};
  annotations.note(
    'affinity',
    "becomes a rule's sessionPersistence, which needs the Gateway API's experimental channel. Or move it to a BackendPolicy",
  );
  annotations.get('affinity-mode');
  const seconds = annotations.number('session-cookie-max-age') || annotations.number('session-cookie-expires');
  const cookie = {
    name: annotations.get('session-cookie-name') ?? 'INGRESSCOOKIE',
    path: annotations.get('session-cookie-path') ?? (isPattern ? '/' : hostPath.path),
    lifetimeType: seconds ? 'Permanent' : undefined,
  };
  return { sessionPersistence: { type: 'Cookie', cookie, absoluteTimeout: seconds ? duration(seconds) : undefined } };
}
