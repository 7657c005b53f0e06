# Every field of the redirect, rate-limit and cache policies, and each with nothing but its defaults.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: { name: edge }
spec:
  gatewayClassName: hopgate
  listeners:
    - { name: http, port: 80, protocol: HTTP, allowedRoutes: { namespaces: { from: All } } }
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: { name: full }
spec:
  parentRefs: [{ name: edge }]
  rules:
    - {}
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: { name: least }
spec:
  parentRefs: [{ name: edge }]
  rules:
    - {}
---
apiVersion: hopgate.io/v1alpha1
kind: InternalRedirectPolicy
metadata: { name: least }
spec:
  targetRefs: [{ kind: HTTPRoute, name: least }]
  follow: {}
  handoff: {}
---
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata: { name: least }
spec:
  targetRefs: [{ kind: HTTPRoute, name: least }]
  limit: { tokens: 5, per: 1s }
---
apiVersion: hopgate.io/v1alpha1
kind: CachePolicy
metadata: { name: least }
spec:
  targetRefs: [{ kind: HTTPRoute, name: least }]
---
apiVersion: hopgate.io/v1alpha1
kind: InternalRedirectPolicy
metadata: { name: full }
spec:
  targetRefs: [{ kind: HTTPRoute, name: full }]
  follow: { statusCodes: [301, 307], onFailure: Reject, preserveMethod: true }
  handoff: { header: X-Sendfile, action: PassThrough }
  maxRedirects: 3
  allowCrossScheme: true
  allowedRoutes: [{ name: least }]
  allowRepeatedRoutes: false
  maxBodySize: 1.5Ki
  forwardCredentials: true
  copyToRequest: [X-Object, x-object]
  copyToResponse: []
---
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata: { name: full }
spec:
  targetRefs: [{ kind: HTTPRoute, name: full }]
  matches: [{ method: POST }]
  entries:
    - { key: tenant, header: X-Tenant, onMissing: Deny }
    - { key: client, remoteAddress: { v4Prefix: 24 } }
    - { key: page, queryParam: Page, onMissing: Skip }
    - { key: session, cookie: Session }
    - { key: tier, value: free }
    - { key: call, format: "%REQ(:METHOD)% %ROUTE_NAME% 100%%" }
  limit: { tokens: 10Gi, per: 24h, burst: 1G }
  overrides: [{ entries: { tenant: acme }, limit: { tokens: 2k, per: 1m } }]
  hitsAddend: { format: "%RESP_JSON(usage.totalTokens)%", reserve: 400 }
  scope: Local
  onStoreFailure: Deny
  chargePerHop: true
  shadow: true
---
apiVersion: hopgate.io/v1alpha1
kind: CachePolicy
metadata: { name: full }
spec:
  targetRefs: [{ kind: HTTPRoute, name: full }]
  defaultTTL: 0s
  maxTTL: 1h
  staleWhileRevalidate: 30s
  staleIfError: 5m
  maxObjectSize: 1000
  key: { includeQuery: [], headers: [Accept-Language], cookies: [Theme] }
  bypass: [{ path: { value: /admin } }]
  store: Shared
