import { log } from '../log.ts';
import { PROPAGATORS, type Propagator } from './propagation.ts';
import type { TraceParent } from './trace-context.ts';

export type Environment = Record<string, string | undefined>;

export type Sampler = (caller: TraceParent | undefined) => boolean;

/** For HTTP, no `url` leaves it to the exporter, which reads the standard variables. */
export type OtlpSettings =
  { protocol: 'http/protobuf' | 'http/json'; url: string | undefined } | { protocol: 'grpc'; url: string };

export interface TracingSettings {
  sampler: Sampler;
  propagators: Propagator[];
  otlp: OtlpSettings | undefined;
  console: boolean;
}

const PROTOCOLS = ['http/protobuf', 'http/json', 'grpc'] as const;
/** OTLP's port for gRPC, with no path, which only HTTP would have. */
const GRPC_ENDPOINT = /^(?:https?:\/\/)?[^/]+:4317\/?$/i;
const SAMPLERS = ['always_on', 'always_off', 'traceidratio'].flatMap((name) => [name, `parentbased_${name}`]);

/** Undefined where tracing is off. An invalid value throws, since it would otherwise lose traces silently. */
export function tracingSettings(otlpFlag: string | undefined, env: Environment): TracingSettings | undefined {
  if (read(env, 'OTEL_SDK_DISABLED')?.toLowerCase() === 'true') return undefined;
  const endpoint = read(env, 'OTEL_EXPORTER_OTLP_TRACES_ENDPOINT') ?? read(env, 'OTEL_EXPORTER_OTLP_ENDPOINT');
  const exporters = (read(env, 'OTEL_TRACES_EXPORTER') ?? (endpoint ? 'otlp' : 'none'))
    .split(',')
    .map((name) => oneOf('OTEL_TRACES_EXPORTER', name.trim(), ['otlp', 'console', 'none']));
  const wantsOtlp = Boolean(otlpFlag) || exporters.includes('otlp');
  if (!wantsOtlp && !exporters.includes('console')) return undefined;
  return {
    sampler: samplerFrom(env),
    propagators: propagatorsFrom(env),
    otlp: wantsOtlp ? otlpFrom(otlpFlag, endpoint, env) : undefined,
    console: exporters.includes('console'),
  };
}

function otlpFrom(flag: string | undefined, endpoint: string | undefined, env: Environment): OtlpSettings {
  const specific = 'OTEL_EXPORTER_OTLP_TRACES_PROTOCOL';
  const variable = read(env, specific) ? specific : 'OTEL_EXPORTER_OTLP_PROTOCOL';
  const target = flag || endpoint;
  const usual = GRPC_ENDPOINT.test(target ?? '') ? 'grpc' : 'http/protobuf';
  const protocol = oneOf(variable, read(env, variable) ?? usual, PROTOCOLS);
  const source = flag ? '--otlp' : 'The OTLP endpoint in the environment';
  if (protocol === 'grpc') return { protocol, url: grpcUrl(source, target ?? 'http://localhost:4317') };
  if (!flag) {
    if (endpoint !== undefined) httpUrl(source, endpoint);
    return { url: undefined, protocol };
  }
  const url = httpUrl(source, flag);
  if (!url.pathname.endsWith('/v1/traces')) url.pathname = `${url.pathname.replace(/\/$/, '')}/v1/traces`;
  return { url: url.href, protocol };
}

function httpUrl(source: string, text: string): URL {
  if (/^https?:\/\//i.test(text) && URL.canParse(text)) return new URL(text);
  throw new Error(`${source} must be an http:// or https:// URL, such as http://localhost:4318`);
}

/** Without a scheme, it is for `OTEL_EXPORTER_OTLP_INSECURE` to say whether there is TLS. */
function grpcUrl(source: string, text: string): string {
  const isBare = /^[^/]+:\d+$/.test(text) && URL.canParse(`https://${text}`);
  return isBare ? text : httpUrl(source, text).origin;
}

/** An unknown name only warns. The variable is often set for a whole cluster, and that format's headers still pass. */
function propagatorsFrom(env: Environment): Propagator[] {
  const names: string[] =
    read(env, 'OTEL_PROPAGATORS')
      ?.toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  const isKnown = (name: string): name is Propagator => PROPAGATORS.some((known) => known === name);
  const unknown = names.filter((name) => !isKnown(name));
  if (unknown.length > 0) log.warn({ unknown }, `OTEL_PROPAGATORS may name only ${PROPAGATORS.join(', ')}`);
  return unknown.length === names.length ? ['tracecontext', 'baggage'] : names.filter(isKnown);
}

/**
 * A ratio is sampled at random. The SDK's sampler computes it from the trace id, which a client can choose so that
 * every one of its requests is sampled. So only a `parentbased_` sampler lets the caller decide.
 */
function samplerFrom(env: Environment): Sampler {
  const name = oneOf('OTEL_TRACES_SAMPLER', read(env, 'OTEL_TRACES_SAMPLER') ?? 'parentbased_always_on', SAMPLERS);
  const ratio = name.endsWith('traceidratio') ? ratioFrom(env) : Number(name.endsWith('always_on'));
  if (name.startsWith('parentbased_')) return (caller) => caller?.sampled ?? Math.random() < ratio;
  return () => Math.random() < ratio;
}

function ratioFrom(env: Environment): number {
  const text = read(env, 'OTEL_TRACES_SAMPLER_ARG') ?? '1';
  const ratio = Number(text);
  if (ratio >= 0 && ratio <= 1) return ratio;
  throw new Error(`OTEL_TRACES_SAMPLER_ARG must be a number from 0 to 1, not ${JSON.stringify(text)}`);
}

function oneOf<const Choice extends string>(variable: string, value: string, choices: readonly Choice[]): Choice {
  const choice = choices.find((candidate) => candidate === value.toLowerCase());
  if (choice !== undefined) return choice;
  throw new Error(`${variable} must be one of ${choices.join(', ')}, not ${JSON.stringify(value)}`);
}

/** To OpenTelemetry, an empty variable is an unset one. */
function read(env: Environment, name: string): string | undefined {
  return env[name]?.trim() || undefined;
}
