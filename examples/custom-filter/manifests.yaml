apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: { name: edge }
spec:
  gatewayClassName: hopgate
  listeners: [{ name: http, port: 8080, protocol: HTTP }]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: { name: files }
spec:
  parentRefs: [{ name: edge }]
  rules:
    - filters:
        - type: ExtensionRef
          extensionRef: { group: "", kind: ConfigMap, name: links }
      backendRefs: [{ name: files, port: 8000 }]
---
# `filter` names the module's filter. The other keys, and those of the annotation's Secret, are its options.
apiVersion: v1
kind: ConfigMap
metadata:
  name: links
  annotations: { hopgate.io/options-secret: links }
data:
  filter: signed-links
---
apiVersion: v1
kind: Secret
metadata:
  name: links
  labels: { hopgate.io/credential: "true" }
stringData:
  secret: example
---
apiVersion: v1
kind: Service
metadata: { name: files }
spec:
  type: ExternalName
  externalName: localhost
