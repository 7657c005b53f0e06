# In a cluster: every field of AccessPolicy, its levels and its faults, and filters' options from Secrets.
# options: {standalone: false, externalNameAllowList: [id.test], filterNames: [mine]}
apiVersion: gateway.networking.k8s.io/v1
kind: GatewayClass
metadata: { name: ours }
spec:
  controllerName: hopgate.io/gateway-controller
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: { name: edge }
spec:
  gatewayClassName: ours
  listeners:
    - { name: http, port: 80, protocol: HTTP }
    - { name: office, port: 81, protocol: HTTP }
    - { name: mistyped, port: 82, protocol: HTTP }
---
apiVersion: v1
kind: Secret
metadata: { name: keys }
stringData: { ann: "one\n", bob: two, twin-a: same, twin-b: same, empty: "" }
---
apiVersion: v1
kind: Secret
metadata: { name: provider, labels: { hopgate.io/credential: "true" } }
stringData: { token: "sesame\n" }
---
apiVersion: v1
kind: Secret
metadata: { name: unlabelled }
stringData: { token: never-sent }
---
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata: { name: gateway }
spec:
  targetRefs: [{ kind: Gateway, name: edge }]
  addresses: { deny: [192.0.2.1, "::ffff:198.51.100.0/120"] }
---
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata: { name: office }
spec:
  targetRefs: [{ kind: Gateway, name: edge, sectionName: office }]
  addresses: { allow: [10.0.0.0/8, "2001:DB8::/32"] }
---
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata: { name: mistyped }
spec:
  targetRefs: [{ kind: Gateway, name: edge, sectionName: mistyped }]
  addresses: { deny: ["1::2::3"] }
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: { name: full }
spec:
  parentRefs: [{ name: edge, sectionName: http }]
  rules: [{ name: main }]
---
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata: { name: full }
spec:
  targetRefs: [{ kind: HTTPRoute, name: full }]
  addresses: { allow: [10.0.0.0/8], deny: [10.0.0.1] }
  apiKeys: { secretRefs: [{ name: keys }, { name: absent }], header: X-Key }
  jwt: { issuer: "https://id.test", audiences: [api], jwksUri: "https://ID.test/keys" }
  claimsToHeaders: [{ claim: sub, header: X-User }]
  maxRequestBody: 10Mi
  backendCredential: { secretRef: { name: provider, key: token }, prefix: "Bearer " }
---
# It loses to `full`, which comes first by name.
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata: { name: later }
spec:
  targetRefs: [{ kind: HTTPRoute, name: full }]
  maxRequestBody: 1
---
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata: { name: by-plan }
spec:
  targetRefs: [{ kind: HTTPRoute, name: full }]
  entries: [{ key: plan, claim: plan }]
  limit: { tokens: 1, per: 1s }
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: { name: inline }
spec:
  parentRefs: [{ name: edge, sectionName: http }]
  rules: [{ name: main }]
---
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata: { name: inline }
spec:
  targetRefs: [{ kind: HTTPRoute, name: inline, sectionName: main }]
  jwt:
    issuer: a
    jwks: '{"keys":[{"crv":"Ed25519","x":"7AgpRJOLr8VeAK3lza-P303cRu9QwntwsS9f0oiTo5Y","kty":"OKP"}]}'
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: { name: no-keys }
spec:
  parentRefs: [{ name: edge, sectionName: http }]
  rules: [{ name: main }]
---
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata: { name: no-keys }
spec:
  targetRefs: [{ kind: HTTPRoute, name: no-keys }]
  jwt: { issuer: a, jwks: '{"keys": []}' }
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: { name: unlisted-host }
spec:
  parentRefs: [{ name: edge, sectionName: http }]
  rules: [{ name: main }]
---
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata: { name: unlisted-host }
spec:
  targetRefs: [{ kind: HTTPRoute, name: unlisted-host }]
  jwt: { issuer: a, jwksUri: "https://other.test/keys" }
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: { name: unlabelled }
spec:
  parentRefs: [{ name: edge, sectionName: http }]
  rules: [{ name: main }]
---
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata: { name: unlabelled }
spec:
  targetRefs: [{ kind: HTTPRoute, name: unlabelled }]
  backendCredential: { secretRef: { name: unlabelled, key: token } }
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: { name: wrong-key }
spec:
  parentRefs: [{ name: edge, sectionName: http }]
  rules: [{ name: main }]
---
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata: { name: wrong-key }
spec:
  targetRefs: [{ kind: HTTPRoute, name: wrong-key }]
  backendCredential: { secretRef: { name: provider, key: other } }
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: { name: filtered }
spec:
  parentRefs: [{ name: edge, sectionName: http }]
  rules:
    - filters: [{ type: ExtensionRef, extensionRef: { group: "", kind: ConfigMap, name: with-secret } }]
    - filters: [{ type: ExtensionRef, extensionRef: { group: "", kind: ConfigMap, name: with-unlabelled } }]
    - filters: [{ type: ExtensionRef, extensionRef: { group: "", kind: ConfigMap, name: zip } }]
---
apiVersion: v1
kind: ConfigMap
metadata: { name: with-secret, annotations: { hopgate.io/options-secret: provider } }
data: { filter: mine, colour: red, token: replaced }
---
apiVersion: v1
kind: ConfigMap
metadata: { name: with-unlabelled, annotations: { hopgate.io/options-secret: unlabelled } }
data: { filter: mine, colour: red, token: replaced }
---
apiVersion: v1
kind: ConfigMap
metadata: { name: zip }
data: { filter: compress, minSize: 2Ki }
