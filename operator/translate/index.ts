import type { GatewayConfig } from '../../gateway/config.ts';
import { KINDS } from '../api/kinds.ts';
import { type Fault, fieldName } from '../api/schema.ts';
import { Assembly } from './assembly.ts';
import { backendPolicyReport } from './backend-policy.ts';
import { backendTlsReport } from './backend-tls-policy.ts';
import { Reports, translateBatch } from './batch.ts';
import { faultsOf } from './conditions.ts';
import { translateGateway } from './gateway.ts';
import { misspeltClass, translateGatewayClass } from './gateway-class.ts';
import { gatewayReport, listenerSetReport, missingParent } from './gateway-status.ts';
import { IngressFront } from './ingress/front.ts';
import { type ConfigInPieces, joinConfig } from './pieces.ts';
import { share } from './share.ts';
import type { Resource, TranslatedGateway, TranslateOptions, Translation, Translator } from './types.ts';
import { unknownIn } from './unknown.ts';
import { BATCHES, World } from './world.ts';

/** Resources in; each Gateway's config, the statuses and the problems out. It does no I/O and reads no clock. */
export function translate(resources: Iterable<Resource>, options: TranslateOptions): Translation {
  return createTranslator()(resources, options);
}

/**
 * An incremental `translate`: config members and statuses that did not change are the same objects as before. Given
 * edits, its time does not grow with the number of routes.
 */
export function createTranslator(): Translator {
  const [translateAll, ingresses] = [createGatewayApiTranslator(), new IngressFront()];
  return (resources, options) =>
    options.ingress ? ingresses.translate(resources, options, translateAll) : translateAll(resources, options);
}

function createGatewayApiTranslator(): Translator {
  const world = new World();
  let kept = new Map<string, unknown>();
  return (resources, { observe, ...settings }) => {
    const translation = world.pass(resources, settings, () => {
      const pass = new Pass(world, kept);
      kept = pass.kept;
      return pass.run(observe);
    });
    return Object.assign(translation, { referents: world.referents });
  };
}

const UNOBSERVED = { addresses: [], replicas: 1 };

function translated(resource: Resource, pieces: ConfigInPieces): TranslatedGateway {
  let config: GatewayConfig | undefined;
  return {
    resource,
    pieces,
    get config() {
      config ??= joinConfig(pieces);
      return config;
    },
  };
}

class Pass {
  /** The few results that depend on all routes or on the pods, and so are made afresh in every pass. */
  readonly kept = new Map<string, unknown>();
  readonly #previous: ReadonlyMap<string, unknown>;
  readonly #world: World;
  readonly #assemblies = new Map<string, Assembly>();
  readonly #reports = new Reports();
  readonly #unserved = new Map<string, Resource>();

  constructor(world: World, previous: ReadonlyMap<string, unknown>) {
    this.#world = world;
    this.#previous = previous;
  }

  run(observe: TranslateOptions['observe']): Omit<Translation, 'referents'> {
    const world = this.#world;
    const { statuses, problems } = this.#reports;
    for (const entry of world.all('GatewayClass'))
      this.#reports.add(entry, world.derive(translateGatewayClass, entry.key));
    const statusGroups = [statuses.splice(0)];
    for (const { id } of world.all('Gateway')) {
      const plan = world.derive(translateGateway, id);
      if (plan) this.#assemblies.set(id, new Assembly(world, plan, observe?.(id) ?? UNOBSERVED));
    }
    for (const name of BATCHES) {
      const batch = world.derive(translateBatch, name);
      for (const [gateway, contribution] of batch.contributions) this.#assemblies.get(gateway)?.add(contribution);
      statusGroups.push(batch.statuses);
      for (const problem of batch.problems) problems.push(problem);
    }
    const gateways = this.#gateways();
    this.#servicePolicies();
    // A ReferenceGrant has no status, so its problems show only as Events.
    for (const grant of world.all('ReferenceGrant')) this.#reports.add(grant, { findings: unknownIn(grant, []) });
    if (world.settings.standalone) this.#remainingFaults();
    statusGroups.push(statuses);
    return {
      gateways,
      unserved: this.#unserved,
      statusGroups,
      get statuses() {
        return statusGroups.flat();
      },
      problems,
    };
  }

  #gateways(): Translation['gateways'] {
    const world = this.#world;
    const gateways: Translation['gateways'] = new Map();
    for (const entry of world.all('Gateway')) {
      const assembly = this.#assemblies.get(entry.id);
      if (!assembly) {
        this.#reports.add(entry, { findings: misspeltClass(world, entry) });
        continue;
      }
      this.#reports.add(entry, this.#keep(entry.key, gatewayReport(world, entry, assembly)));
      for (const set of assembly.plan.sets) {
        const owner = world.byKey(set.key);
        if (owner) this.#reports.add(owner, this.#keep(set.key, listenerSetReport(owner, set, assembly)));
      }
      if (assembly.plan.served) {
        const pieces = assembly.pieces(entry.id, this.#keep(`settings of ${entry.id}`, assembly.settingsOf(entry.id)));
        gateways.set(entry.id, translated(entry.resource, pieces));
      } else this.#unserved.set(entry.id, entry.resource);
    }
    for (const entry of world.all('ListenerSet')) this.#reports.add(entry, { findings: missingParent(world, entry) });
    return gateways;
  }

  #servicePolicies(): void {
    const usersOf = (service: string) =>
      [...this.#assemblies].filter(([, assembly]) => assembly.sendsTo(service)).map(([id]) => id);
    for (const entry of this.#world.all('BackendTLSPolicy')) {
      this.#reports.add(entry, this.#keep(entry.key, backendTlsReport(this.#world, entry, usersOf)), 'ancestors');
    }
    for (const entry of this.#world.all('BackendPolicy')) {
      this.#reports.add(entry, this.#keep(entry.key, backendPolicyReport(this.#world, entry, usersOf)));
    }
  }

  /** With no cluster, nothing else has checked the resources that have no status of ours. */
  #remainingFaults(): void {
    const identify = ({ field, message }: Fault) => `${fieldName(field)} ${message}`;
    const reported = new Map<Resource, Set<string>>();
    for (const problem of this.#reports.problems) {
      reported.set(problem.resource, (reported.get(problem.resource) ?? new Set<string>()).add(identify(problem)));
    }
    for (const { kind } of KINDS.values()) {
      for (const entry of this.#world.all(kind)) {
        const known = reported.get(entry.resource);
        const findings = faultsOf(entry, 'Invalid').filter((fault) => !known?.has(identify(fault)));
        this.#reports.add(entry, { findings });
      }
    }
  }

  #keep<Value>(key: string, fresh: Value): Value {
    const value = share(this.#previous.get(key), fresh);
    this.kept.set(key, value);
    return value;
  }
}
