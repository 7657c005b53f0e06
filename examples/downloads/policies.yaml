# The app answers with X-Accel-Redirect, and the gateway fetches that path from the store.
apiVersion: hopgate.io/v1alpha1
kind: InternalRedirectPolicy
metadata:
  name: downloads
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: app }]
  handoff: {}
  allowedRoutes: [{ name: store }, { name: library }]
  copyToRequest: [X-Tenant] # Set by the app. A client's own X-Tenant is removed.
---
# Each tenant may download 1,200 KiB a month, from the cache or not, and not a byte more.
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata:
  name: download-bytes
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: store }]
  entries: [{ key: tenant, header: X-Tenant, onMissing: Deny }]
  limit: { tokens: 1200Ki, resets: Month }
  hitsAddend: { format: "%BYTES_SENT%" }
  onExhausted: Stop
---
# A tenant's downloads share 1 MiB a second between them, over all pods.
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata:
  name: download-rate
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: store }]
  entries: [{ key: tenant, header: X-Tenant, onMissing: Deny }]
  limit: { tokens: 1Mi, per: 1s }
  hitsAddend: { format: "%BYTES_SENT%" }
  onExhausted: Pace
---
# Only the store's routes are cached, so the app still authorises every download.
apiVersion: hopgate.io/v1alpha1
kind: CachePolicy
metadata:
  name: files
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: store }]
---
# One copy serves all tenants. Its blocks are fetched as they are asked for, and kept on the pod's disk.
apiVersion: hopgate.io/v1alpha1
kind: CachePolicy
metadata:
  name: library
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: library }]
  key: { includeCopiedHeaders: false }
---
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata:
  name: library-bytes
spec:
  targetRefs: [{ group: gateway.networking.k8s.io, kind: HTTPRoute, name: library }]
  entries: [{ key: tenant, header: X-Tenant, onMissing: Deny }]
  limit: { tokens: 100Gi, resets: Month }
  hitsAddend: { format: "%BYTES_SENT%" }
  onExhausted: Stop
