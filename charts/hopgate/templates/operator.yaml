{{- $name := printf "%s-operator" (include "hopgate.name" .) -}}
{{- $self := list . "operator" -}}
{{- $settings := include "hopgate.settings" . -}}
{{- $operator := .Values.operator -}}
# A Secret, because a Redis URL may hold a password.
apiVersion: v1
kind: Secret
metadata: {{- include "hopgate.metadata" $self | nindent 2 }}
data:
  settings.json: {{ b64enc $settings }}
---
apiVersion: v1
kind: Service
metadata: {{- include "hopgate.metadata" $self | nindent 2 }}
spec:
  selector: {{- include "hopgate.selector" $self | nindent 4 }}
  ports:
    - { name: config, port: 443, targetPort: config }
    - { name: metering, port: 10250, targetPort: metering }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "hopgate.metadata" $self | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "hopgate.selector" $self | nindent 6 }}
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "hopgate.metadata" $self | nindent 2 }}
spec:
  replicas: {{ $operator.replicas }}
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 100% }
  selector:
    matchLabels: {{- include "hopgate.selector" $self | nindent 6 }}
  template:
    metadata:
      labels: {{- include "hopgate.labels" $self | nindent 8 }}
      annotations:
        hopgate.io/settings: {{ sha256sum $settings | quote }}
        {{- with $operator.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "hopgate.podDefaults" . | nindent 6 }}
      containers:
        - name: operator
          image: {{ include "hopgate.image" . | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [operator]
          env:
            - { name: POD_IP, valueFrom: { fieldRef: { fieldPath: status.podIP } } }
            - { name: HOPGATE_LOG_LEVEL, value: {{ $operator.logLevel | quote }} }
            {{- range $operator.env }}
            - {{ toJson . }}
            {{- end }}
          ports:
            - { name: config, containerPort: 9443 }
            - { name: metering, containerPort: 10250 }
            - { name: admin, containerPort: 9901 }
          startupProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 600
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
            failureThreshold: 6
          resources: {{ toJson ($operator.resources | default dict) }}
          {{- include "hopgate.containerSecurity" . | nindent 10 }}
          volumeMounts:
            - { name: settings, mountPath: /etc/hopgate, readOnly: true }
      volumes:
        - name: settings
          projected:
            sources:
              - secret: { name: {{ $name }} }
              {{- with $operator.tlsSecret }}
              - secret: { name: {{ quote . }} }
              {{- end }}
              - serviceAccountToken: { audience: hopgate.io/config, expirationSeconds: 3600, path: token }
              {{- range $component, $redis := include "hopgate.redises" . | fromJson }}
              {{- range $file, $secret := dict "password" $redis.passwordSecret "ca.crt" $redis.caSecret }}
              {{- if and $redis.url (not $redis.bundled) $secret $secret.name }}
              - secret:
                  name: {{ $secret.name | quote }}
                  items: [{ key: {{ $secret.key | quote }}, path: {{ $component }}-{{ $file }} }]
              {{- end }}
              {{- end }}
              {{- end }}
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "hopgate.selector" $self | nindent 14 }}
      {{- range $field, $value := pick $operator "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
      {{- if $value }}
      {{ $field }}: {{ toJson $value }}
      {{- end }}
      {{- end }}
