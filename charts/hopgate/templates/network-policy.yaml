{{- define "hopgate.fromGateways" -}}
- namespaceSelector: {}
  podSelector: {{- include "hopgate.gatewayPods" . | nindent 4 }}
{{- end }}

{{- /* Takes the root context and a port. A rule with no peers would admit everyone, so then there is none. */}}
{{- define "hopgate.fromMonitoring" -}}
{{- with (first .).Values.networkPolicy.monitoringFrom -}}
- from: {{ toJson . }}
  ports: [{ port: {{ last $ }} }]
{{- end }}
{{- end }}

{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "hopgate.metadata" (list . "operator") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "hopgate.selector" (list . "operator") | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from:
        {{- include "hopgate.fromGateways" . | nindent 8 }}
        - podSelector:
            matchLabels: {{- include "hopgate.selector" (list . "operator") | nindent 14 }}
      ports: [{ port: 9443 }]
    # The API server has no address that a chart could know, and proves itself by its certificate.
    - ports: [{ port: 10250 }]
    {{- include "hopgate.fromMonitoring" (list . 9901) | nindent 4 }}
{{- range $namespace := prepend (.Values.networkPolicy.gatewayNamespaces | default list) .Release.Namespace | uniq }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "hopgate.name" $ }}-gateways
  namespace: {{ quote $namespace }}
  labels: {{- include "hopgate.labels" (list $ "gateways") | nindent 4 }}
spec:
  podSelector: {{- include "hopgate.gatewayPods" $ | nindent 4 }}
  policyTypes: [Ingress]
  ingress:
    # Every port but the admin port.
    - ports: [{ port: 1, endPort: 9900 }, { port: 9902, endPort: 65535 }]
    {{- include "hopgate.fromMonitoring" (list $ 9901) | nindent 4 }}
{{- end }}
{{- range $component, $redis := include "hopgate.redises" . | fromJson }}
{{- if $redis.bundled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "hopgate.metadata" (list $ $component) | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "hopgate.selector" (list $ $component) | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    - from: {{- include "hopgate.fromGateways" $ | nindent 8 }}
        {{- if eq $component "redis" }}
        - podSelector:
            matchLabels: {{- include "hopgate.selector" (list $ "operator") | nindent 14 }}
        # A new pod copies the data of the one that it replaces.
        - podSelector:
            matchLabels: {{- include "hopgate.selector" (list $ $component) | nindent 14 }}
        {{- end }}
      ports: [{ port: 6379 }]
{{- end }}
{{- end }}
{{- if .Values.jaeger.enabled }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "hopgate.metadata" (list . "jaeger") | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "hopgate.selector" (list . "jaeger") | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    # Backends send their spans too.
    - ports: [{ port: 4317 }, { port: 4318 }]
    {{- include "hopgate.fromMonitoring" (list . 16686) | nindent 4 }}
{{- end }}
{{- end }}
