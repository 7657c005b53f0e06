# TLS and TCP listeners, their routes, and what becomes of a Gateway's policies there.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: { name: edge }
spec:
  gatewayClassName: hopgate
  listeners:
    - { name: http, port: 80, protocol: HTTP }
    - { name: db, port: 5432, protocol: TCP, allowedRoutes: { namespaces: { from: All } } }
    - { name: pass, port: 443, protocol: TLS, hostname: "*.example.com", tls: { mode: Passthrough } }
    - name: end
      port: 443
      protocol: TLS
      hostname: mq.example.com
      tls: { mode: Terminate, certificateRefs: [{ name: missing }] }
      allowedRoutes: { kinds: [{ kind: TLSRoute }, { kind: TCPRoute }] }
    - { name: same-name-tls, port: 8443, protocol: TLS, hostname: a.test, tls: { mode: Passthrough } }
    - {
        name: same-name-https,
        port: 8443,
        protocol: HTTPS,
        hostname: a.test,
        tls: { certificateRefs: [{ name: missing }] },
      }
    - { name: same-port-tcp, port: 9000, protocol: TCP }
    - { name: same-port-tls, port: 9000, protocol: TLS, tls: { mode: Passthrough } }
---
apiVersion: v1
kind: Service
metadata: { name: db }
spec: { type: ExternalName, externalName: db.internal, ports: [{ port: 5432, appProtocol: postgresql }] }
---
apiVersion: gateway.networking.k8s.io/v1
kind: TLSRoute
metadata: { name: wide }
spec:
  parentRefs: [{ name: edge, sectionName: pass }, { name: edge, sectionName: db }]
  hostnames: ["*.com", other.test]
  rules: [{ backendRefs: [{ name: db, port: 5432, weight: 3 }, { name: gone, port: 1 }] }]
---
apiVersion: gateway.networking.k8s.io/v1alpha2
kind: TLSRoute
metadata: { name: alpha }
spec:
  parentRefs: [{ name: edge, sectionName: pass }]
  rules: [{ backendRefs: [{ name: db, port: 5432 }] }, { backendRefs: [{ name: db, port: 5432 }] }]
---
apiVersion: gateway.networking.k8s.io/v1
kind: TLSRoute
metadata: { name: private, annotations: { hopgate.io/internal: "true" } }
spec:
  parentRefs: [{ name: edge, sectionName: pass }]
  hostnames: [private.example.com]
  rules: [{ backendRefs: [{ name: db, port: 5432 }] }]
---
apiVersion: gateway.networking.k8s.io/v1
kind: TCPRoute
metadata: { name: granted, namespace: shop }
spec:
  parentRefs: [{ name: edge, namespace: default }]
  rules: [{ backendRefs: [{ name: db, namespace: default, port: 5432 }] }]
---
apiVersion: gateway.networking.k8s.io/v1alpha2
kind: TCPRoute
metadata: { name: not-granted, namespace: blog }
spec:
  parentRefs: [{ name: edge, namespace: default }]
  rules: [{ backendRefs: [{ name: db, namespace: default, port: 5432 }] }]
---
apiVersion: gateway.networking.k8s.io/v1
kind: ReferenceGrant
metadata: { name: db }
spec:
  from:
    - { group: gateway.networking.k8s.io, kind: TCPRoute, namespace: shop }
    - { group: gateway.networking.k8s.io, kind: TLSRoute, namespace: blog }
  to: [{ group: "", kind: Service }]
---
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata: { name: office }
spec:
  targetRefs: [{ kind: Gateway, name: edge }]
  addresses: { allow: [10.0.0.0/8] }
  maxRequestBody: 1Mi
---
apiVersion: hopgate.io/v1alpha1
kind: AccessPolicy
metadata: { name: lists-only }
spec:
  targetRefs: [{ kind: Gateway, name: edge, sectionName: pass }]
  addresses: { deny: [10.0.0.1] }
---
apiVersion: hopgate.io/v1alpha1
kind: RateLimitDescriptor
metadata: { name: db }
spec:
  targetRefs: [{ kind: Gateway, name: edge, sectionName: db }]
  limit: { tokens: 10, per: 1s }
