apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: app
spec:
  parentRefs: [{ name: hopgate }]
  rules:
    - matches: [{ path: { type: PathPrefix, value: /downloads } }]
      backendRefs: [{ name: app, port: 80 }]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: store
  annotations:
    hopgate.io/internal: "true" # Clients get 404. Only an internal redirect reaches this route.
spec:
  parentRefs: [{ name: hopgate }]
  rules:
    - matches: [{ path: { type: PathPrefix, value: /private } }]
      backendRefs: [{ name: store, port: 80 }]
---
# Large files that every tenant may have, from the same store.
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata:
  name: library
  annotations:
    hopgate.io/internal: "true"
spec:
  parentRefs: [{ name: hopgate }]
  rules:
    - matches: [{ path: { type: PathPrefix, value: /library } }]
      backendRefs: [{ name: store, port: 80 }]
