/**
 * What the translator hands to a gateway: plain JSON, free of Kubernetes, with every default filled in.
 * Durations are milliseconds, sizes are bytes, and header names that are only compared are lower case.
 */

/** The members of each map travel on their own in the config stream, and an unchanged member keeps its identity. */
export interface GatewayConfig {
  /** `namespace/name` of the Gateway. */
  name: string;
  settings: GatewaySettings;
  listeners: Record<string, ListenerConfig>;
  routes: Record<string, RouteConfig>;
  backends: Record<string, BackendConfig>;
  purges: Record<string, PurgeOrder>;
}

export interface GatewaySettings {
  /**
   * For each of the Gateway's own descriptors that reads claims: the namespace whose AccessPolicies it believes, or an
   * empty string for none. Callers that another namespace verifies get buckets of their own, and no override.
   */
  identityNamespaces?: Record<string, string>;
  /** The pods that serve this Gateway now, at least 1. They split a shared limit while Redis is away. */
  replicas: number;
  /** Presented to TLS backends that ask for one. */
  backendCertificate?: KeyPair;
  /** Signs sticky sessions. Unset with no cluster, where the machine has a key of its own. */
  sessionKey?: string;
  /** Where each of the pods runs, by its name. */
  places?: Record<string, Place>;
}

export interface Place {
  node?: string;
  zone?: string;
}

/** What TLS ticket keys are made from. */
export interface TicketSecret {
  /** Hexadecimal. The next period's is the SHA-256 of this text. */
  key: string;
  /** The period that it is for, counted from the epoch. */
  period: number;
  periodMs: number;
}

/** PEM. */
export interface KeyPair {
  certificate: string;
  key: string;
}

/** Listeners on one port agree on `tls.clientValidation`, and differ in `hostname`. Only HTTPS and TLS can mix. */
export interface ListenerConfig {
  port: number;
  protocol: 'HTTP' | 'HTTPS' | 'TLS' | 'TCP';
  /** For TLS: the backend ends it. */
  passthrough?: true;
  /** Exact, or `*.suffix`; unset matches every host. */
  hostname?: string;
  /** A listener that ends TLS and is without it has no usable certificate: it holds its hostname and fails the handshake. */
  tls?: { certificates: KeyPair[]; clientValidation?: ClientValidation };
  /** Those attached to this listener or its Gateway. TLS and TCP have only `addresses`. */
  policies: Policies;
}

export interface ClientValidation {
  /** PEM. Empty when no reference resolved, and then no certificate is valid. */
  authorities: string[];
  /** False also admits clients without a valid certificate. */
  required: boolean;
}

export interface RouteConfig {
  /** A TLSRoute or a TCPRoute has one rule, with no matches, filters or policies. */
  kind: 'HTTPRoute' | 'GRPCRoute' | 'TLSRoute' | 'TCPRoute';
  namespace: string;
  name: string;
  /** Epoch milliseconds; the older route wins a tie. */
  createdAt: number;
  /** Reached only by an internal redirect. */
  internal: boolean;
  /** Other namespaces whose routes may redirect here, by ReferenceGrant. */
  redirectsFrom: string[];
  /** Keys of `listeners`, each with the route's hostnames narrowed to that listener's; empty: all of the listener's. */
  attachments: { listener: string; hostnames: string[] }[];
  /** For those of its hostnames that they cover, on HTTPS listeners. */
  certificates?: KeyPair[];
  rules: RuleConfig[];
}

export interface RuleConfig {
  /** Its index in the route's spec, where a rule that could not be served has shifted it. */
  position?: number;
  name?: string;
  /** Any one may match. A gRPC method match arrives as a path match. */
  matches: Match[];
  filters: FilterConfig[];
  backends: WeightedBackend[];
  timeouts?: { request?: number; backendRequest?: number };
  retry?: { codes: number[]; attempts: number; backoff: number };
  /** In place of that of its backends' policies. */
  sessionPersistence?: SessionPersistence;
  /** Those attached to this rule or its route. */
  policies: Policies;
  /** Why the rule cannot be served as written. It still matches, and answers 500. */
  invalid?: string;
}

/** Regular expressions are RE2 and match the whole value. */
export interface Match {
  path: { type: 'Exact' | 'PathPrefix' | 'RegularExpression'; value: string };
  /**
   * Set for a pattern that ranks as nginx's locations do: among its like by `text`, the longer first, and before
   * only those prefixes that are shorter than `lead`, the plain text that it begins with.
   */
  location?: { text: string; lead: number };
  method?: string;
  headers: ValueMatch[];
  queryParams: ValueMatch[];
}

export interface ValueMatch {
  type: 'Exact' | 'RegularExpression';
  name: string;
  value: string;
}

export interface WeightedBackend {
  /** A key of `backends`. Unset where the reference is invalid: this share of the requests gets 500. */
  backend?: string;
  /** What an invalid reference names, as `namespace/name:port`, for the status page. */
  missing?: string;
  weight: number;
  filters: FilterConfig[];
  /** Where an ExternalName Service leads. */
  outside?: { host: string; port: number };
  /** These four are from the backend's policy. The credentials stay there, so that their rotation changes no route. */
  hasCredentials?: true;
  standby?: true;
  models?: Record<string, string>;
  sessionPersistence?: SessionPersistence;
}

export type FilterConfig =
  | ({ type: 'RequestHeaderModifier' | 'ResponseHeaderModifier' } & HeaderChanges)
  | {
      type: 'RequestRedirect';
      scheme?: 'http' | 'https';
      hostname?: string;
      port?: number;
      path?: PathChange;
      statusCode: number;
    }
  | { type: 'URLRewrite'; hostname?: string; path?: PathChange }
  | { type: 'RequestMirror'; backend: string /** 0 to 1. */; fraction: number }
  | ({ type: 'CORS' } & CorsConfig)
  | ({ type: 'ExternalAuth' } & ExternalAuthConfig)
  | ({ type: 'Rewrite' } & RewriteConfig)
  | ({ type: 'ErrorPages' } & ErrorPagesConfig)
  | { type: 'IdleTimeout'; milliseconds: number }
  | { type: 'RouteByModel' }
  | { type: 'Respond'; status: number; location?: UrlTemplate; body?: string; contentType: string }
  | ({ type: 'SetHeaders' } & SetHeadersConfig)
  | ({ type: 'ClientCertificate' } & ClientValidation)
  | {
      type: 'Extension' /** The name that a user's filter module exports. */;
      filter: string;
      options: Record<string, string>;
      /** The names of the options that came from a Secret. */
      secretOptions?: string[];
    };

export interface HeaderChanges {
  set: { name: string; value: string }[];
  add: { name: string; value: string }[];
  remove: string[];
}

export interface PathChange {
  type: 'ReplaceFullPath' | 'ReplacePrefixMatch';
  value: string;
}

/** Literal text, the numbers of a pattern's captures, variables and request headers, in order. */
export type UrlTemplate = (string | number | { variable: UrlVariable } | { header: string })[];

export interface SetHeadersConfig {
  request: { name: string; value: UrlTemplate }[];
  response: { name: string; value: UrlTemplate }[];
  /** The Strict-Transport-Security of responses over HTTPS. */
  hsts?: string;
}

/** As nginx names them. */
export type UrlVariable =
  | 'scheme'
  | 'host'
  | 'http_host'
  | 'server_port'
  | 'request_method'
  | 'remote_addr'
  | 'uri'
  | 'args'
  | 'is_args'
  | 'request_uri'
  | 'escaped_request_uri'
  | 'trimmed_request_uri';

export interface RewriteConfig {
  /** RE2. It is searched for in the path. */
  pattern: string;
  /** Set where the client is redirected, with `statusCode` or else 302. */
  origin?: UrlTemplate;
  statusCode?: number;
  path: UrlTemplate;
  query: UrlTemplate;
  /** The request's own query follows `query`. */
  keepsQuery: boolean;
}

export interface ErrorPagesConfig {
  statuses: number[];
  /** A key of `backends`, which is asked for `source.path`. Unset: the Gateway's own routes are. */
  backend?: string;
  /** `pages` are by status, and `page` is for the others. */
  source:
    | { pages: Record<string, string>; contentType: string }
    | { path: string; headers: Record<string, string>; takesStatus: boolean };
}

export interface ForwardAuthConfig {
  method: string;
  authority: UrlTemplate;
  /** Path and query. */
  target: UrlTemplate;
  /** Where a 401 sends the client. */
  signIn?: UrlTemplate;
  requestRedirect?: UrlTemplate;
  /** For the service alone. One whose value comes out empty is removed. */
  headers?: SetHeadersConfig['request'];
}

export interface ExternalAuthConfig {
  /** A key of `backends`. Unset: the Gateway's own routes answer. */
  backend?: string;
  /** Set for the built-in filter `forward-auth`, which asks a fixed URL. */
  forwardAuth?: ForwardAuthConfig;
  protocol: 'HTTP' | 'GRPC';
  /** For HTTP: put before the client's path. */
  path: string;
  allowedHeaders: string[];
  allowedResponseHeaders: string[];
  /** 0 forwards no body. */
  maxBodySize: number;
}

export interface CorsConfig {
  allowOrigins: string[];
  allowMethods: string[];
  allowHeaders: string[];
  exposeHeaders: string[];
  allowCredentials: boolean;
  maxAgeSeconds: number;
  /** `*.` in an origin is one label, and every OPTIONS from an allowed origin is answered. */
  asNginx?: true;
}

/** One port of one Service. */
export interface BackendConfig {
  protocol: 'http1' | 'h2c' | 'tcp';
  /** Those that are ready. */
  endpoints: EndpointConfig[];
  policy?: BackendPolicy;
  /** Refuse names that resolve to loopback or link-local addresses. */
  refuseLocalAddresses?: boolean;
  tls?: BackendTls;
  /** In place of the gateway's. It is part of the backend's key, and so never changes. */
  connectTimeout?: number;
  /** Why it must not be used, as with a broken BackendTLSPolicy. Requests to it get 500. */
  invalid?: string;
}

export interface EndpointConfig {
  /** An IP address, or a DNS name for an ExternalName Service. */
  host: string;
  port: number;
  /** The nodes and zones whose traffic it is meant for, by the Service's `trafficDistribution`. */
  forNodes?: string[];
  forZones?: string[];
}

/** The policies of a Service and of one of its ports, as one. */
export interface BackendPolicy {
  /** `namespace/name` of each, the port's last. */
  ids: string[];
  standby?: boolean;
  hashOn?: HashKey;
  sessionPersistence?: SessionPersistence;
  healthCheck?: HealthCheck;
  /** For a whole pod. */
  maxConcurrent?: number;
  proxyProtocol?: boolean;
  credentials?: BackendCredentials;
  /** By the name that clients use for a model, this backend's. */
  models?: Record<string, string>;
}

/** How the gateway proves itself to a backend. */
export type BackendCredentials = HeaderCredential | AwsSigV4;

/** `value` has its prefix. */
export interface HeaderCredential {
  header: string;
  value: string;
}

export interface AwsSigV4 {
  service: string;
  region: string;
  /** It speaks S3, and is asked only for objects. */
  objectStore: boolean;
  methods: string[];
  bucketInHost?: boolean;
  /** Unset: those of the pod's own identity. */
  keys?: AwsKeys;
}

export interface AwsKeys {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

export type HashKey =
  { type: 'header' | 'cookie' | 'queryParam' | 'claim'; name: string } | { type: 'remoteAddress' | 'path' };

/** With `holdsBackend`, weights choose only for a client that has no session. */
export type SessionPersistence = { timeout?: number; holdsBackend?: true } & (
  | { type: 'Cookie'; name?: string; path: string; permanent: boolean }
  | { type: 'Header'; name: string }
);

export interface HealthCheck {
  probe: { type: 'http'; path: string } | { type: 'grpc'; service: string } | { type: 'tcp' };
  host?: string;
  interval: number;
  timeout: number;
  healthyThreshold: number;
  unhealthyThreshold: number;
}

export interface BackendTls {
  /** Sent as SNI, and checked against the certificate unless `subjectAltNames` has entries. */
  hostname: string;
  /** PEM; unset trusts the system's. */
  authorities?: string[];
  subjectAltNames: { type: 'Hostname' | 'URI'; value: string }[];
  /** Any certificate will do. */
  unverified?: true;
}

/** A rule's `redirect` and `cache` replace its listener's. The others add up, each `id` once. */
export interface Policies {
  /** The most specific first. routing/policies.ts makes one of a rule's and its listener's. */
  access?: (AccessPolicy | InvalidPolicy)[];
  /** The address lists of the AccessPolicies. Lists that could not be read have `invalid`, and an `allow` that is empty. */
  addresses?: ({ id: string; invalid?: string } & AddressLists)[];
  /** Only on a rule: the headers that its backends trust, as the gateway writes them on some route. */
  reservedHeaders?: string[];
  redirect?: RedirectPolicy | InvalidPolicy;
  rateLimits?: (RateLimitPolicy | InvalidPolicy)[];
  /** An invalid one caches nothing. */
  cache?: CachePolicy | InvalidPolicy;
}

export interface InvalidPolicy {
  id: string;
  invalid: string;
}

/** CIDRs. An address passes unless `deny` has it, or `allow` is set and lacks it. */
export interface AddressLists {
  allow?: string[];
  deny: string[];
}

export interface AccessPolicy {
  id: string;
  /** No broader policy's keys or tokens are asked for. */
  anonymous?: true;
  /** `header` is in lower case. Each key is the SHA-256 of its bytes in hex, and `sub` is its client's id. */
  apiKeys?: {
    header: string;
    keys: { sub: string; digest: string }[];
    /** It also takes the keys of its namespace's accounts. */
    issued?: true;
  };
  jwt?: JwtRules;
  basicAuth?: BasicAuth;
  claimsToHeaders: { claim: string; header: string }[];
  maxRequestBody?: number;
  /** `value` has its prefix. It is sent only by routes of `namespace`, which is the policy's. */
  backendCredential?: HeaderCredential & { namespace: string };
}

export interface BasicAuth {
  realm: string;
  /** Each `digest` is a password's hash as htpasswd writes it. */
  users: { sub: string; digest: string }[];
}

export interface JwtRules {
  issuer: string;
  /** `*` admits any token. Empty: only those that name no audience. */
  audiences: string[];
  allowNoExpiry?: true;
  /** A key set as JSON, or where to fetch one. `refuseLocalAddresses` is as for a backend. */
  keys: { jwks: string } | { uri: string; refuseLocalAddresses?: boolean };
}

export interface RedirectPolicy {
  /** `namespace/name`, as for every policy. */
  id: string;
  follow?: { statusCodes: number[]; onFailure: 'PassThrough' | 'Reject'; preserveMethod: boolean };
  /** `header` is spelled as the policy's author wrote it. */
  handoff?: { header: string; action: 'Follow' | 'PassThrough' | 'Reject' };
  maxRedirects: number;
  allowCrossScheme: boolean;
  allowedRoutes?: { namespace: string; name: string }[];
  allowRepeatedRoutes: boolean;
  maxBodySize: number;
  forwardCredentials: boolean;
  copyToRequest: string[];
  copyToResponse: string[];
}

export interface RateLimitPolicy {
  id: string;
  /** Empty: every request. */
  matches: Match[];
  entries: RateLimitEntry[];
  limit: Limit;
  /** The first whose entries and claims all equal the request's replaces `limit`. */
  overrides: { entries: Record<string, string>; claims?: Record<string, string>; limit: Limit }[];
  /** On a route: a namespace that is believed beside its own and its Gateway's. See also `GatewaySettings`. */
  identityNamespace?: string;
  ledger?: LedgerConfig;
  cost: { number: number } | { format: Operator; reserve: number; fallback: number } | LlmCost;
  /** For a cost in bytes, and `Stop` for LLM tokens. Unset: a stream that has begun is finished. */
  onExhausted?: 'Stop' | 'Pace';
  scope: 'Shared' | 'Local';
  onStoreFailure: 'Local' | 'Allow' | 'Deny';
  /** Unset: 429. */
  refusalStatus?: number;
  chargePerHop: boolean;
  shadow: boolean;
}

export interface LedgerConfig {
  keepDays: number;
  /** Percentages, in ascending order. */
  alertAt: number[];
  /** `backend` is a key of `backends`. It is unset while the Service cannot be used, and the events then wait. */
  events?: { backend?: string; path: string; interval: number };
}

export interface RateLimitEntry {
  key: string;
  source:
    | { type: 'header' | 'queryParam' | 'cookie'; name: string }
    | { type: 'value'; value: string }
    | { type: 'claim'; name: string }
    | { type: 'remoteAddress'; v4Prefix: number; v6Prefix: number }
    | { type: 'format'; format: Format };
  onMissing: 'SharedBucket' | 'Skip' | 'Deny';
}

export interface Limit {
  tokens: number;
  /** 0 where nothing refills continuously, which is with `resets` or `concurrent`. */
  per: number;
  burst: number;
  /** The bucket is full again at the start of each such period, in UTC. */
  resets?: Period;
  /** The tokens are slots, each held by a request in flight. */
  concurrent?: true;
}

export type Period = 'Hour' | 'Day' | 'Week' | 'Month';

export interface LlmCost {
  /** Empty: every token costs 1. */
  prices: LlmPrice[];
  /** Unset: an estimate from the request. */
  reserve?: number;
  /** For a call that states no output limit. */
  defaultOutputLimit?: number;
}

export interface LlmPrice {
  /** `*` stands for any text. */
  model: string;
  input: number;
  cachedInput: number;
  cacheWrite: number;
  cacheWrite1h: number;
  output: number;
  /** By a tier's name, what it multiplies the others by. */
  tiers?: Record<string, number>;
}

/** A parsed format string: literal text and operators, in order. */
export type Format = (string | Operator)[];

/** `%REQ(x-cost)%` is `{name: 'REQ', argument: 'x-cost'}`. */
export interface Operator {
  name: OperatorName;
  argument?: string;
}

export type OperatorName =
  | 'REQ'
  | 'REQ_JSON'
  | 'FILTER_STATE'
  | 'RESP'
  | 'TRAILER'
  | 'RESP_JSON'
  | 'BYTES_RECEIVED'
  | 'BYTES_SENT'
  | 'DURATION'
  | 'RESPONSE_CODE'
  | 'PROTOCOL'
  | 'START_TIME'
  | 'ROUTE_NAME'
  | 'TRACE_ID'
  | 'DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT';

export interface CachePolicy {
  id: string;
  defaultTTL?: number;
  /** By status code. */
  statusTTL?: Record<string, number>;
  ignoreBackendLifetime?: true;
  ignoreClientDirectives?: true;
  maxTTL: number;
  staleWhileRevalidate: number;
  staleIfError: number;
  maxObjectSize: number;
  /** The policy sets no `maxObjectSize`, which then bounds only the bodies that are not held as blocks. */
  anySize?: true;
  key: {
    includeQuery?: string[];
    excludeQuery?: string[];
    headers: string[];
    cookies: string[];
    ignoreCookies?: string[];
    includeCopiedHeaders?: false;
  };
  bypass: Match[];
  store: 'Local' | 'Shared';
}

/** A `soft` purge marks objects stale, and any other removes them. */
export type PurgeTarget = ({ url: string } | { prefix: string } | { tag: string }) & { soft?: true };

/** A purge recorded on a CachePolicy. It removes what routes of `namespace` stored before a pod first saw the order. */
export interface PurgeOrder {
  namespace: string;
  target: PurgeTarget;
  /** Epoch milliseconds, on the clock of whoever asked. */
  at: number;
}

/** What `hopgate usage` asks about one descriptor. With neither `entries` nor `key`: the buckets that have spent most. */
export interface UsageQuery {
  /** `namespace/name`. */
  policy: string;
  /** The value of each entry, as a client sends it. */
  entries?: Record<string, string>;
  /** A bucket as it is stored, which never shows a credential. */
  key?: string;
  /** The caller's claims, which may choose an override. */
  claims?: Record<string, string>;
  reset?: boolean;
}

export interface UsageReport {
  /** Whether the balances are the same for every pod. */
  shared: boolean;
  buckets: BucketUsage[];
}

export interface BucketUsage {
  key: string;
  /** Null where requests had no value. Where the key is a digest, a listing has that for each value. */
  entries: Record<string, string | null>;
  /** These two are null where a digest hides which override applies. */
  limit: number | null;
  remaining: number | null;
  /** Above `limit` for a bucket in debt, or one that has drawn on credit. */
  spent: number;
  /** What is left of it, which `remaining` includes. Unset where there is none. */
  credit?: number;
}
