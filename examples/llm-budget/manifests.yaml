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
    - backendRefs: [{ name: llm, port: 80 }]
---
# Input and output tokens, for each key and calendar month.
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata:
  name: llm-tokens
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: llm }]
  entries: [{ key: api-key, header: X-Api-Key, onMissing: Deny }]
  limit: { tokens: 100000, resets: Month }
  hitsAddend: { llm: {} }
---
# Money: one dollar a month, counted in millionths, so that a price is in dollars for a million tokens.
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata:
  name: llm-spend
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: llm }]
  entries: [{ key: api-key, header: X-Api-Key, onMissing: Deny }]
  limit: { tokens: 1000000, resets: Month }
  hitsAddend:
    llm:
      prices: # A model that matches no row costs as much as the dearest.
        - { model: "small-*", input: 1, cachedInput: 0.1, cacheWrite: 1.25, output: 4 }
        - { model: "large-*", input: 5, cachedInput: 0.5, cacheWrite: 6.25, output: 20 }
---
# Calls in flight, for each key.
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata:
  name: llm-in-flight
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: llm }]
  entries: [{ key: api-key, header: X-Api-Key, onMissing: Deny }]
  limit: { concurrent: 4 }
---
# Calls a minute, for each key and each model that a request's body names.
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata:
  name: llm-calls
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: llm }]
  entries:
    - { key: api-key, header: X-Api-Key, onMissing: Deny }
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
