/** What docs/operating/troubleshooting.md says of each cause. Links are relative to that page. */
export const MEANINGS: Record<string, string> = {
  client_certificate_invalid:
    'The filter `client-certificate` was shown no certificate, or one that its authorities did not issue.',
  address_denied: 'An [address list](../reference/access-policy.md#addresses) keeps the client out.',
  address_prohibited: 'An ExternalName resolves to a loopback or link-local address, which a pod does not dial.',
  api_key_invalid: "The API key is in none of the policy's Secrets, or its header was sent twice.",
  backend_overloaded:
    'The Service has its [`maxConcurrent`](../reference/backend-policy.md#circuit-breaker) or [`backendRequests`](../reference/protocols.md#limits) in flight, or its HTTP/2 server allows no more streams.',
  bad_request: "The request is [malformed](../reference/protocols.md#bad-input). The reply's body names the fault.",
  cancelled: 'The client left before there was a response. Only logs, traces and metrics show this.',
  connect_timeout:
    'No endpoint accepted a connection within `connectTimeout`. Look for a NetworkPolicy or a firewall that drops packets.',
  connection_refused: 'The endpoints could not be reached. Check that the backend listens on the `targetPort`.',
  cors_preflight: "The rule's CORS filter answered a preflight. This is no error.",
  credentials_missing: 'The request has no API key or Bearer token where the AccessPolicy looks for one.',
  dns_error: "An ExternalName Service's host did not resolve.",
  expectation_failed: 'The request has an `Expect` other than `100-continue`.',
  external_auth_bad_answer:
    "The [ExternalAuth](../reference/external-auth.md) service's answer is malformed. Check `protocol`.",
  external_auth_denied: "The ExternalAuth service refused the request. The status is the service's, if it gave one.",
  external_auth_timeout: "The ExternalAuth service did not answer within 10 s, or the rule's `timeouts.request`.",
  external_auth_unavailable: 'The ExternalAuth service could not be reached, or failed.',
  filter_error: "A [filter of yours](../reference/writing-a-filter.md#faults) failed. The gateway's log has the error.",
  filter_reply: 'A filter of yours answered with `reply()`.',
  headers_too_large: "The request's head is over [`headerBytes` or `headerCount`](../reference/protocols.md#limits).",
  internal_error: "Hopgate has a bug. The gateway's log has the error: please report it.",
  invalid_config:
    'The rule, its backend or one of its policies [cannot be used](../reference/routing.md#when-a-rule-cannot-be-served). A status names the field.',
  account_suspended: "The key's account is suspended: `hopgate account resume` ends that.",
  accounts_unavailable: "Redis is away, and this pod has not seen that issued key before. The gateway's log says why.",
  jwks_unavailable: "The keys at the policy's `jwksUri` have not been fetched yet. The gateway's log says why.",
  memory_full:
    "The pod's [memory budget](overload.md#the-memory-budget) is full, or the client has more than its share. Add memory or pods.",
  method_not_signed: "The method is not among the `awsSigV4.methods` of the backend's policy.",
  misdirected_request:
    "The request's host belongs to another listener than the name in its TLS handshake. Browsers try again on a new connection.",
  no_aws_identity:
    "The keys of [the pod's own identity](../reference/backend-credentials.md#the-pods-own-identity) could not be had. The log says why.",
  no_endpoints: "The Service has no ready endpoint. Check its selector and its pods' readiness.",
  no_route: 'No rule matches, or the route that does is internal. `hopgate explain` shows the near misses.',
  not_cached: 'The client sent `only-if-cached`, and the cache has nothing that it may serve.',
  not_implemented: 'The method is `CONNECT`, which is not supported.',
  not_signed:
    'The path, query or encoding is not one that the gateway [signs](../reference/backend-credentials.md#private-buckets). The body says which.',
  overloaded: 'The pod is [short of CPU](overload.md#the-queue). Add pods.',
  precondition_failed:
    "`If-Match` or `If-Unmodified-Since` failed against [the app's validator](../reference/internal-redirect-policy.md#the-apps-validators).",
  range_not_satisfiable: 'The range lies outside the cached object.',
  rate_limit_entry_missing: 'The request lacks the value of an entry that has `onMissing: Deny`.',
  rate_limit_overflow:
    'The pod has no room for more buckets in memory, and the overflow bucket that new keys then share is empty. Use Redis, or fewer keys.',
  rate_limit_store_unavailable: 'Redis did not answer, and the descriptor has `onStoreFailure: Deny`.',
  rate_limited: "A bucket lacks the tokens. The reply's body names the descriptor.",
  request_coding_unknown: 'A rate limit must read the body, and cannot decode its `Content-Encoding`.',
  request_redirect: "The rule's RequestRedirect filter answered. This is no error.",
  request_timeout: "The request's head took longer than `headerTimeout`, or its body stood still for `idleTimeout`.",
  request_too_large:
    "The body is over `maxRequestBody`, ExternalAuth's `forwardBody.maxSize`, a filter's own limit, or what a rate limit can read.",
  llm_deferred:
    'The LLM call is a batch or background work, whose [tokens cannot be counted](../reference/llm-tokens.md#what-is-refused).',
  llm_tier_unpriced:
    "The LLM call asks for a tier that its model's [prices](../reference/llm-tokens.md#prices) do not have.",
  llm_uncapped:
    'The budget is a [hard cap](../reference/llm-tokens.md#a-hard-cap), and the gateway knows no output limit for this call.',
  llm_websocket: 'LLM calls are counted or routed here, which cannot be done in a WebSocket.',
  model_list: 'The filter `route-by-model` listed the models. This is no error.',
  model_not_found: 'The call names no model, or none that [a route serves](../reference/llm-routing.md).',
  request_unreadable:
    'A rate limit or `route-by-model` must read the body, and [cannot be certain of it](../reference/llm-tokens.md#what-is-refused).',
  response_too_large: 'A filter of yours called `buffer()` on a response that is longer than the limit that it gave.',
  route_by_model: 'The filter `route-by-model` restarted the request. Only a hop shows this, and never a client.',
  server_options: 'The gateway answered `OPTIONS *` with 200. This is no error.',
  sign_in_on_shared_connection:
    'An NTLM or Negotiate [sign-in](../reference/apps.md#sign-ins) came through a proxy whose connections serve many users.',
  stalled_memory_short: 'The request had stalled, and the pod [needed its memory](overload.md#the-memory-budget).',
  token_expired: "The JWT's `exp` has passed.",
  route_response: 'The filter `respond` answered in place of a backend.',
  rewrite_redirect: 'The filter `rewrite` sent the client to another URL.',
  password_invalid: 'The user is unknown, or the password is wrong.',
  passwords_unavailable: 'The worker has 256 passwords waiting to be checked.',
  too_many_guesses: "The client's address has sent too many wrong passwords.",
  token_invalid: "The JWT is malformed, or its signature, issuer, audience or `nbf` fails the policy's check.",
  too_many_connections:
    'The worker has its [`connections`](../reference/protocols.md#limits) open. Add pods, or raise the limit.',
  too_many_pipelined: 'The client sent more than `pipelined` HTTP/1.1 requests at once.',
  upstream_protocol_error:
    "The backend's response is [malformed](../reference/apps.md#what-is-accepted-from-backends). It may speak TLS or HTTP/2 where HTTP/1.1 is expected.",
  upstream_reset: 'The backend closed the connection, or reset the stream, before it answered.',
  upstream_timeout:
    "The backend did not answer within the rule's [`timeouts`](../reference/routing.md#timeouts-and-retries), or else `responseTimeout`.",
  upstream_tls_error:
    "The TLS handshake with the backend failed. Check the BackendTLSPolicy's hostname and authorities. The gateway's log has the reason.",
  version_not_supported: 'The request names a version of HTTP that is not served.',
};
