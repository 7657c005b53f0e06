# Conflicts within a Gateway have no winner. A ListenerSet yields to its Gateway and to older sets.
# options: {reservedPorts: [9901]}
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: { name: edge }
spec:
  gatewayClassName: hopgate
  listeners:
    - { name: main, port: 80, protocol: HTTP, hostname: a.test }
    - { name: plain, port: 8080, protocol: HTTP }
    - { name: secure, port: 8080, protocol: HTTPS, tls: { certificateRefs: [{ name: site }] } }
    - { name: raw, port: 80, protocol: UDP }
    - { name: admin, port: 9901, protocol: HTTP }
  allowedListeners: { namespaces: { from: Same } }
---
apiVersion: v1
kind: Secret
metadata: { name: site }
stringData: { tls.crt: $CERTIFICATE, tls.key: $KEY }
---
apiVersion: gateway.networking.k8s.io/v1
kind: ListenerSet
metadata: { name: b-older, creationTimestamp: "2025-01-01T00:00:00Z" }
spec:
  parentRef: { name: edge }
  listeners:
    - { name: taken, port: 80, protocol: HTTP, hostname: a.test }
    - { name: own, port: 80, protocol: HTTP, hostname: b.test }
---
apiVersion: gateway.networking.k8s.io/v1
kind: ListenerSet
metadata: { name: a-newer, creationTimestamp: "2026-01-01T00:00:00Z" }
spec:
  parentRef: { name: edge }
  listeners: [{ name: own, port: 80, protocol: HTTP, hostname: b.test }]
---
apiVersion: gateway.networking.k8s.io/v1
kind: ListenerSet
metadata: { name: stranger, namespace: other }
spec:
  parentRef: { name: edge, namespace: default }
  listeners: [{ name: own, port: 81, protocol: HTTP }]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: { name: on-set }
spec:
  parentRefs: [{ kind: ListenerSet, name: b-older, sectionName: own }]
  rules:
    - {}
---
apiVersion: hopgate.io/v1alpha1
kind: CachePolicy
metadata: { name: everywhere }
spec:
  targetRefs: [{ kind: Gateway, name: edge }]
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: { name: named-address }
spec:
  gatewayClassName: hopgate
  listeners:
    - { name: http, port: 80, protocol: HTTP }
  addresses: [{ type: Hostname, value: a.test }]
