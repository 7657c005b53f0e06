apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata:
  name: llm
spec:
  gatewayClassName: hopgate
  listeners: [{ name: http, protocol: HTTP, port: 8080 }]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: llm
spec:
  parentRefs: [{ name: llm }]
  rules:
    - matches: # Only inference, as a tenant can do whatever the provider's key can.
        - { method: POST, path: { type: Exact, value: /v1/chat/completions } }
        - { method: POST, path: { type: Exact, value: /v1/messages } }
      backendRefs: [{ name: llm, port: 80 }]
---
# Each key is a tenant's id, and its value that tenant's API key. Remove a line to revoke it.
apiVersion: v1
kind: Secret
metadata:
  name: llm-tenants
stringData:
  acme: acme-key
  globex: globex-key
---
# Without this label, a policy in a cluster may not send the Secret to a backend.
apiVersion: v1
kind: Secret
metadata:
  name: llm-provider
  labels: { hopgate.io/credential: "true" }
stringData:
  token: provider-key
---
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata:
  name: llm
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: llm }]
  apiKeys: { secretRefs: [{ name: llm-tenants }] }
  maxRequestBody: 10Mi
  backendCredential:
    secretRef: { name: llm-provider, key: token }
    prefix: "Bearer "
---
# Calls from one address. Refused callers meet this limit and no other, so it bounds the guessing of keys.
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata:
  name: llm-addresses
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: llm }]
  entries: [{ key: address, remoteAddress: {} }]
  limit: { tokens: 600, per: 1m }
---
# Input and output tokens, for each tenant and calendar month. `limit` is the basic plan, and an override a larger one.
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata:
  name: llm-tokens
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: llm }]
  entries: [{ key: tenant, claim: sub, onMissing: Deny }]
  limit: { tokens: 100000, resets: Month }
  overrides: [{ entries: { tenant: globex }, limit: { tokens: 1000000, resets: Month } }]
  hitsAddend: { llm: {} }
---
# Money: one dollar a month on the basic plan, counted in millionths, so that a price is in dollars for a million tokens.
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata:
  name: llm-spend
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: llm }]
  entries: [{ key: tenant, claim: sub, onMissing: Deny }]
  limit: { tokens: 1000000, resets: Month }
  overrides: [{ entries: { tenant: globex }, limit: { tokens: 10000000, resets: Month } }]
  onExhausted: Stop # A hard cap: a call's max_tokens is lowered to what is left.
  hitsAddend:
    llm:
      prices: # A model that matches no row costs as much as the dearest.
        - { model: "small-*", input: 1, cachedInput: 0.1, cacheWrite: 1.25, output: 4 }
        - { model: "large-*", input: 5, cachedInput: 0.5, cacheWrite: 6.25, output: 20 }
---
# Calls in flight, for each tenant.
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata:
  name: llm-in-flight
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: llm }]
  entries: [{ key: tenant, claim: sub, onMissing: Deny }]
  limit: { concurrent: 4 }
---
# Calls a minute, for each tenant and each model that a request's body names.
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata:
  name: llm-calls
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: llm }]
  entries:
    - { key: tenant, claim: sub, onMissing: Deny }
    - { key: model, format: "%REQ_JSON(model)%" }
  limit: { tokens: 60, per: 1m }
  overrides: [{ entries: { model: large-1 }, limit: { tokens: 10, per: 1m } }]
---
# Where backend.ts listens. In a cluster, use your own Service.
apiVersion: v1
kind: Service
metadata:
  name: llm
spec:
  ports: [{ name: http, port: 80 }]
---
apiVersion: discovery.k8s.io/v1
kind: EndpointSlice
metadata:
  name: llm
  labels: { kubernetes.io/service-name: llm }
addressType: IPv4
ports: [{ name: http, port: 9001 }]
endpoints: [{ addresses: [127.0.0.1] }]
