{{- range $component, $redis := include "hopgate.redises" . | fromJson }}
{{- if $redis.bundled }}
{{- $self := list $ $component }}
{{- $password := get (include "hopgate.generated" $ | fromJson) $component }}
---
apiVersion: v1
kind: Secret
metadata: {{- include "hopgate.metadata" $self | nindent 2 }}
data:
  password: {{ b64enc $password }}
  redis.conf: {{ printf "requirepass %s\n" $password | b64enc }}
---
apiVersion: v1
kind: Service
metadata: {{- include "hopgate.metadata" $self | nindent 2 }}
spec:
  selector: {{- include "hopgate.selector" $self | nindent 4 }}
  ports:
    - { name: redis, port: 6379, targetPort: redis }
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "hopgate.metadata" $self | nindent 2 }}
spec:
  replicas: 1
  # Two at once would each hold half of the truth.
  strategy: { type: Recreate }
  selector:
    matchLabels: {{- include "hopgate.selector" $self | nindent 6 }}
  template:
    metadata:
      # No version label: an upgrade of Hopgate alone must not restart it, and so empty it.
      labels: {{- include "hopgate.selector" $self | nindent 8 }}
      annotations:
        hopgate.io/password: {{ sha256sum $password | quote }}
    spec:
      automountServiceAccountToken: false
      {{- include "hopgate.podDefaults" $ | nindent 6 }}
      containers:
        - name: redis
          image: {{ $redis.image | quote }}
          command: [redis-server, /etc/redis/redis.conf]
          args:
            - --save
            - ""
            - --maxmemory
            - {{ $redis.maxMemory }}
            # Evicting a bucket would refill it.
            - --maxmemory-policy
            - {{ eq $component "redis" | ternary "noeviction" "allkeys-lru" }}
          ports:
            - { name: redis, containerPort: 6379 }
          readinessProbe:
            tcpSocket: { port: redis }
            periodSeconds: 2
            timeoutSeconds: 5
          resources: {{ toJson ($redis.resources | default dict) }}
          {{- include "hopgate.containerSecurity" $ | nindent 10 }}
          volumeMounts:
            - { name: config, mountPath: /etc/redis, readOnly: true }
      volumes:
        - name: config
          secret: { secretName: {{ $redis.passwordSecret.name }} }
{{- end }}
{{- end }}
