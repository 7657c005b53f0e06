{{- if .Values.jaeger.enabled }}
{{- $self := list . "jaeger" -}}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "hopgate.metadata" $self | nindent 2 }}
data:
  config.yaml: |
    service:
      extensions: [jaeger_storage, jaeger_query]
      pipelines:
        traces: { receivers: [otlp], processors: [batch], exporters: [jaeger_storage_exporter] }
      telemetry:
        metrics: { level: none }
    extensions:
      jaeger_storage:
        backends:
          recent:
            memory: { max_traces: {{ int .Values.jaeger.maxTraces }} }
      jaeger_query:
        storage: { traces: recent }
        http: { endpoint: ":16686" }
    receivers:
      otlp:
        protocols:
          grpc: { endpoint: ":4317" }
          http: { endpoint: ":4318" }
    processors:
      batch: {}
    exporters:
      jaeger_storage_exporter: { trace_storage: recent }
---
apiVersion: v1
kind: Service
metadata: {{- include "hopgate.metadata" $self | nindent 2 }}
spec:
  selector: {{- include "hopgate.selector" $self | nindent 4 }}
  ports:
    - { name: otlp-grpc, port: 4317 }
    - { name: otlp-http, port: 4318 }
    - { name: query, port: 16686 }
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "hopgate.metadata" $self | nindent 2 }}
spec:
  replicas: 1
  selector:
    matchLabels: {{- include "hopgate.selector" $self | nindent 6 }}
  template:
    metadata:
      labels: {{- include "hopgate.selector" $self | nindent 8 }}
      annotations:
        hopgate.io/max-traces: {{ int .Values.jaeger.maxTraces | quote }}
    spec:
      automountServiceAccountToken: false
      {{- include "hopgate.bundledPodDefaults" . | nindent 6 }}
      containers:
        - name: jaeger
          image: {{ .Values.jaeger.image | quote }}
          args: [--config, /etc/jaeger/config.yaml]
          readinessProbe:
            tcpSocket: { port: 4318 }
            periodSeconds: 2
            timeoutSeconds: 5
          resources: {{ toJson (.Values.jaeger.resources | default dict) }}
          {{- include "hopgate.containerSecurity" . | nindent 10 }}
          volumeMounts:
            - { name: config, mountPath: /etc/jaeger, readOnly: true }
      volumes:
        - name: config
          configMap: { name: {{ include "hopgate.name" . }}-jaeger }
{{- end }}
