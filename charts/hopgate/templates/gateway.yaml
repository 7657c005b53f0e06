{{- if .Values.gatewayClass.create }}
apiVersion: gateway.networking.k8s.io/v1
kind: GatewayClass
metadata:
  name: {{ .Values.gatewayClass.name | quote }}
  labels: {{- include "hopgate.labels" (list . "gateway-class") | nindent 4 }}
spec:
  controllerName: hopgate.io/gateway-controller
{{- end }}
{{- with .Values.defaultGateway }}
{{- if .create }}
{{- $listeners := deepCopy .listeners }}
{{- $ingress := $.Values.ingress | default dict }}
{{- if and $ingress.classes (not $ingress.gateway) }}
  {{- $hasHttps := false }}
  {{- range $listeners }}
    {{- $hasHttps = or $hasHttps (eq .protocol "HTTPS") (eq (int .port) 443) (eq .name "https") }}
  {{- end }}
  {{- if not $hasHttps }}
    {{- $tls := dict "options" (dict "hopgate.io/certificates" "Routes") }}
    {{- with $ingress.defaultCertificate }}{{ $_ := set $tls "certificateRefs" (list (dict "name" .)) }}{{ end }}
    {{- $listeners = append $listeners (dict "name" "https" "port" 443 "protocol" "HTTPS" "tls" $tls) }}
  {{- end }}
  {{- range $listeners }}
    {{- if and (hasPrefix "HTTP" .protocol) (eq (dig "allowedRoutes" "namespaces" "from" "Same" .) "Same") }}
      {{- $_ := mergeOverwrite . (dict "allowedRoutes" (dict "namespaces" (dict "from" "All"))) }}
    {{- end }}
  {{- end }}
{{- end }}
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata:
  name: {{ .name | quote }}
  namespace: {{ $.Release.Namespace | quote }}
  labels: {{- include "hopgate.labels" (list $ "default-gateway") | nindent 4 }}
spec:
  gatewayClassName: {{ $.Values.gatewayClass.name | quote }}
  listeners: {{- toYaml $listeners | nindent 4 }}
  {{- with .addresses }}
  addresses: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- with .tls }}
  tls: {{- toYaml . | nindent 4 }}
  {{- end }}
  {{- with .infrastructure }}
  infrastructure: {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
{{- end }}
