{{- /* Under `helm template` there is no cluster to ask, and the lookup finds nothing. */}}
{{- if lookup "v1" "Namespace" "" "kube-system" }}
  {{- if not (.Capabilities.APIVersions.Has "gateway.networking.k8s.io/v1/Gateway") }}
    {{- fail "The Gateway API CRDs are not installed. Install them first: kubectl apply --server-side -f https://github.com/kubernetes-sigs/gateway-api/releases/download/v1.7.0/standard-install.yaml" }}
  {{- end }}
  {{- if and .Values.serviceMonitor.enabled (not (.Capabilities.APIVersions.Has "monitoring.coreos.com/v1")) }}
    {{- fail "serviceMonitor.enabled needs the Prometheus Operator's CRDs, which are not installed." }}
  {{- end }}
  {{- if and (.Values.alerts).enabled (not (.Capabilities.APIVersions.Has "monitoring.coreos.com/v1")) }}
    {{- fail "alerts.enabled needs the Prometheus Operator's CRDs, which are not installed." }}
  {{- end }}
{{- end }}
{{- with .Values.gateway.autoscaling }}
  {{- if gt (int .minReplicas) (int .maxReplicas) }}
    {{- fail "gateway.autoscaling.minReplicas must not exceed maxReplicas." }}
  {{- end }}
  {{- if and .enabled (not (dig "resources" "requests" "cpu" "" $.Values.gateway)) }}
    {{- fail "gateway.autoscaling needs gateway.resources.requests.cpu, which its target is a share of." }}
  {{- end }}
{{- end }}
{{- with .Values.ingress }}
{{- if and .classes (not .gateway) (not $.Values.defaultGateway.create) }}
{{- fail "ingress.classes needs a Gateway: set ingress.gateway, or defaultGateway.create" }}
{{- end }}
{{- end }}
