import { hash } from 'node:crypto';
import type { RuleConfig, SessionPersistence } from '../../config.ts';
import type { Session } from '../../engine/attempts.ts';
import type { Filter } from '../../engine/filter.ts';
import type { HeaderList } from '../../engine/headers.ts';
import { cookiesOf } from '../../engine/parameters.ts';
import type { Request } from '../../engine/request.ts';
import type { Route } from '../../engine/route.ts';
import type { Services } from '../../services/services.ts';
import type { Cell, Family } from '../../services/telemetry/metrics.ts';
import { issuerOf, TOKEN_START, Tokens } from './token.ts';

/** Sticky sessions, for one Gateway. Their tokens are kept out of the cache and away from backends. */
export class Sessions {
  readonly #key: () => string;
  readonly #now: () => number;
  readonly #outcomes: Family<Cell>;
  #issuer = { key: '', start: '' };

  /** The key is asked for at each use, as it may change while a rule does not. */
  constructor(key: () => string, { metrics, now }: Services) {
    this.#key = key;
    this.#now = now;
    this.#outcomes = metrics.counter('hopgate_upstream_sessions_total', 'Answers to sticky sessions', ['outcome']);
  }

  /** A browser sends the cookie to the host's other routes too, where a cache would take it for a credential. */
  readonly hide: Filter = (request, next) => {
    if (request.headers.get('cookie')?.includes(TOKEN_START)) this.#removeCookies(request, []);
    return next(request);
  };

  /** Undefined where the rule has no sessions. */
  filter(route: Route): Filter | undefined {
    const scopes = scopesOf(route);
    if (scopes.length === 0) return undefined;
    const named = (type: string) => scopes.filter(({ config }) => config.type === type).map(({ name }) => name);
    const [cookies, headers] = [named('Cookie'), named('Header')];
    return (request, next) => {
      request.sessions = new Map(scopes.map((scope) => [scope.backend, this.#open(request, scope)]));
      this.#removeCookies(request, cookies);
      for (const name of headers) request.headers.delete(name);
      return next(request);
    };
  }

  #open(request: Request, scope: Scope): Session {
    const { exchange, hop } = request;
    // A hand-off drops the client's cookies.
    const values = scope.valuesIn(hop.clientHeaders ?? request.headers);
    const tokens = scope.tokens(this.#key());
    const held = tokens.read(values);
    const isOver = held !== undefined && this.#now() - held.began >= (scope.config.timeout ?? Number.POSITIVE_INFINITY);
    const endpoint = isOver ? undefined : held?.endpoint;
    const isSecure = exchange.connection.tls !== undefined;
    let answerer: string | undefined;
    // Added to the head as it leaves, so that it is on this client's response alone, whichever hop gives that.
    exchange.onHead(({ headers }) => {
      if (answerer === undefined) return;
      this.#outcomes.series(endpoint === undefined ? 'new' : answerer === endpoint ? 'kept' : 'moved').value++;
      if (answerer !== endpoint) scope.set(headers, tokens.write(values, answerer, this.#now()), isSecure);
    });
    return {
      endpoint,
      answeredBy(tag) {
        answerer = tag;
      },
    };
  }

  #removeCookies({ headers }: Request, names: readonly string[]): void {
    const all = cookiesOf({ headers });
    const key = this.#key();
    if (key !== this.#issuer.key) this.#issuer = { key, start: issuerOf(key) };
    const isOurs = all.map(([name, value]) => names.includes(name) || value.startsWith(this.#issuer.start));
    if (!isOurs.includes(true)) return;
    const pairs = (headers.get('cookie') as string).split(';').filter((pair) => pair.trim() !== '');
    const rest = pairs.filter((_, at) => !isOurs[at]).join(';');
    if (rest === '') headers.delete('cookie');
    else headers.set('Cookie', rest.replace(/^[ \t]+/, ''));
  }
}

/** The sessions with one backend. */
class Scope {
  readonly config: SessionPersistence;
  readonly backend: string;
  /** Of its cookie or header. */
  readonly name: string;
  readonly #id: string;
  #tokens: { key: string; tokens: Tokens } | undefined;

  /** `owner` is the rule or the backend whose config asks for them. */
  constructor(owner: string, backend: string, config: SessionPersistence) {
    this.#id = `${owner} ${backend}`;
    this.config = config;
    this.backend = backend;
    this.name = config.name ?? `hopgate-${hash('sha256', owner).slice(0, 8)}`;
  }

  tokens(key: string): Tokens {
    if (this.#tokens?.key !== key) this.#tokens = { key, tokens: new Tokens(key, this.#id) };
    return this.#tokens.tokens;
  }

  valuesIn(headers: HeaderList): string[] {
    if (this.config.type === 'Header') return headers.getAll(this.name);
    return cookiesOf({ headers }).flatMap(([name, value]) => (name === this.name ? value : []));
  }

  set(headers: HeaderList, value: string, secure: boolean): void {
    const { config, name } = this;
    if (config.type === 'Header') headers.set(name, value);
    else {
      const maxAge = config.permanent ? `; Max-Age=${Math.ceil((config.timeout ?? 0) / 1000)}` : '';
      // With Strict, a link from another site would come without the cookie, and so replace the session.
      const flags = `; HttpOnly; SameSite=Lax${secure ? '; Secure' : ''}`;
      headers.add('Set-Cookie', `${name}=${value}; Path=${config.path}${maxAge}${flags}`);
    }
    // A shared cache further on may keep the response, but not this field (RFC 9111 section 5.2.2.7).
    if (!/(^|,)\s*(private|no-store)\s*(,|$)/i.test(headers.get('cache-control') ?? ''))
      headers.add('Cache-Control', `private="${config.type === 'Header' ? name : 'Set-Cookie'}"`);
  }
}

/** As in Gateway API 1.7, weights choose the backend, and a client has a separate session with each backend. */
function scopesOf({ config, id, ruleIndex }: Route): Scope[] {
  const { name = ruleIndex, backends, sessionPersistence: ofRule } = config.rules[ruleIndex] as RuleConfig;
  const scopes = new Map<string, Scope>();
  for (const { backend, sessionPersistence: ofPolicy } of backends) {
    const persistence = ofRule ?? ofPolicy;
    if (backend === undefined || persistence === undefined) continue;
    scopes.set(backend, new Scope(ofRule ? `${config.kind} ${id} ${name}` : backend, backend, persistence));
  }
  return [...scopes.values()];
}
