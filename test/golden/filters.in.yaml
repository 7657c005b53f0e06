# Every filter. What cannot be served as written makes its rule answer 500.
# options: {filterNames: [api-key]}
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: { name: edge }
spec:
  gatewayClassName: hopgate
  listeners:
    - { name: http, port: 80, protocol: HTTP, allowedRoutes: { namespaces: { from: All } } }
---
apiVersion: v1
kind: Service
metadata: { name: app }
spec:
  ports: [{ name: http, port: 80 }]
---
apiVersion: v1
kind: ConfigMap
metadata: { name: keys }
data: { filter: api-key, header: X-Key }
---
apiVersion: v1
kind: ConfigMap
metadata: { name: slip }
data: { filter: apikey }
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: { name: served }
spec:
  parentRefs: [{ name: edge }]
  rules:
    - filters:
        - type: RequestHeaderModifier
          requestHeaderModifier: { set: [{ name: X-A, value: "1" }, { name: x-a, value: ignored }], remove: [X-B] }
        - {
            type: URLRewrite,
            urlRewrite: { hostname: b.test, path: { type: ReplacePrefixMatch, replacePrefixMatch: /v2 } },
          }
        - { type: RequestMirror, requestMirror: { backendRef: { name: app, port: 80 }, percent: 20 } }
        - {
            type: RequestMirror,
            requestMirror: { backendRef: { name: app, port: 80 }, fraction: { numerator: 1, denominator: 8 } },
          }
        - { type: RequestMirror, requestMirror: { backendRef: { name: gone, port: 80 } } }
        - { type: CORS, cors: { allowOrigins: ["https://*.a.test"], allowMethods: [GET] } }
        - { type: ExtensionRef, extensionRef: { group: "", kind: ConfigMap, name: keys } }
      backendRefs:
        - name: app
          port: 80
          filters: [{ type: ResponseHeaderModifier, responseHeaderModifier: { add: [{ name: X-C, value: é }] } }]
    - filters:
        [
          {
            type: RequestRedirect,
            requestRedirect: { scheme: https, path: { type: ReplaceFullPath, replaceFullPath: / } },
          },
        ]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: { name: closed }
spec:
  parentRefs: [{ name: edge }]
  rules:
    - filters: [{ type: ExtensionRef, extensionRef: { group: "", kind: ConfigMap, name: slip } }]
    - filters: [{ type: ExtensionRef, extensionRef: { group: example.test, kind: Guard, name: keys } }]
    - filters: [{ type: ExternalAuth, externalAuth: { protocol: HTTP, http: {}, backendRef: { name: app, port: 80 } } }]
    - sessionPersistence: { type: Header, cookie: {}, header: { name: A } }
    - filters:
        - type: RequestHeaderModifier
          requestHeaderModifier:
            set: [{ name: X-A, value: "a\r\nX-B: b" }, { name: Content-Length, value: "0" }, { name: Host, value: a/b }]
    - filters: [{ type: URLRewrite, urlRewrite: { path: { type: ReplaceFullPath, replaceFullPath: "/a?b" } } }]
