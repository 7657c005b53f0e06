{{- with .Values.serviceMonitor }}
{{- if .enabled }}
apiVersion: v1
kind: Service
metadata: {{- include "hopgate.metadata" (list $ "operator-metrics") | nindent 2 }}
spec:
  clusterIP: None
  selector: {{- include "hopgate.selector" (list $ "operator") | nindent 4 }}
  ports:
    - { name: metrics, port: 9901, targetPort: admin }
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "hopgate.metadata" (list $ "operator") | nindent 2 }}
    {{- with .labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  selector:
    matchLabels: {{- include "hopgate.selector" (list $ "operator-metrics") | nindent 6 }}
  endpoints:
    - { port: metrics, interval: {{ .interval }} }
---
# By pod, because a Gateway's Service does not expose the admin port.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata: {{- include "hopgate.metadata" (list $ "gateways") | nindent 2 }}
    {{- with .labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec:
  namespaceSelector: { any: true }
  selector: {{- include "hopgate.gatewayPods" $ | nindent 4 }}
  podMetricsEndpoints:
    - port: admin
      interval: {{ .interval }}
      relabelings:
        - { sourceLabels: [__meta_kubernetes_pod_label_gateway_networking_k8s_io_gateway_name], targetLabel: gateway }
{{- end }}
{{- end }}
{{- if (.Values.alerts).enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "hopgate.metadata" (list . "alerts") | nindent 2 }}
    {{- with .Values.alerts.labels }}{{ toYaml . | nindent 4 }}{{ end }}
spec: {{ .Files.Get "files/alerts.yaml" | fromYaml | toJson }}
{{- end }}
{{- if .Values.dashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "hopgate.metadata" (list . "dashboard") | nindent 2 }}
    {{- with .Values.dashboard.labels }}{{ toYaml . | nindent 4 }}{{ end }}
data:
  hopgate.json: {{ .Files.Get "dashboards/hopgate.json" | toJson }}
{{- end }}
