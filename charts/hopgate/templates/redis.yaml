{{- range $component, $redis := include "hopgate.redises" . | fromJson }}
{{- if $redis.bundled }}
{{- $self := list $ $component }}
{{- $name := $redis.passwordSecret.name }}
{{- $keepsData := eq $component "redis" }}
{{- /* `helm upgrade --reuse-values` from a chart without these values gives none of their defaults. */}}
{{- $persistence := $redis.persistence | default dict }}
{{- $claim := "" }}
{{- if and $keepsData $persistence.enabled }}
  {{- $claim = $persistence.existingClaim | default $name }}
{{- end }}
{{- /* A new pod starts beside the old one to copy its data, unless it would get the same claim. */}}
{{- $overlaps := and $keepsData (not $claim) }}
{{- if $claim }}
  {{- range dig "spec" "template" "spec" "volumes" list (lookup "apps/v1" "Deployment" $.Release.Namespace $name) }}
    {{- /* The last volume is the one for the data, if there is one. */}}
    {{- $overlaps = ne $claim (dig "persistentVolumeClaim" "claimName" "" .) }}
  {{- end }}
{{- end }}
{{- if and $claim (not $persistence.existingClaim) }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {{- include "hopgate.metadata" $self | nindent 2 }}
  annotations: { helm.sh/resource-policy: keep }
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: {{ $persistence.size | default "1Gi" | quote }} }
  {{- with $persistence.storageClassName }}
  storageClassName: {{ quote . }}
  {{- end }}
{{- end }}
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
  {{- if $overlaps }}
  strategy: { type: RollingUpdate, rollingUpdate: { maxSurge: 1, maxUnavailable: 0 } }
  {{- else }}
  # Two at once would each hold half of the truth.
  strategy: { type: Recreate }
  {{- end }}
  selector:
    matchLabels: {{- include "hopgate.selector" $self | nindent 6 }}
  template:
    metadata:
      # No version label: an upgrade of Hopgate alone must not restart it.
      labels: {{- include "hopgate.selector" $self | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      {{- include "hopgate.bundledPodDefaults" $ | nindent 6 }}
      containers:
        - name: redis
          image: {{ $redis.image | quote }}
          {{- if $keepsData }}
          command: [sh, -c, {{ $.Files.Get "files/start-redis.sh" | toJson }}, start-redis]
          env:
            - { name: PEER, value: {{ $name }}.{{ $.Release.Namespace }}.svc }
          startupProbe:
            exec: { command: [sh, -c, "[ -d /data/appendonlydir ] && [ ! -e /data/.unsynced ]"] }
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 300
          {{- else }}
          command: [redis-server, /etc/redis/redis.conf]
          {{- end }}
          args:
            {{- if $keepsData }}
            - --appendonly
            - "yes"
            - --repl-diskless-sync-delay
            - "0"
            {{- end }}
            - --save
            - ""
            - --maxmemory
            - {{ $redis.maxMemory }}
            # Evicting a bucket would refill it.
            - --maxmemory-policy
            - {{ $keepsData | ternary "noeviction" "allkeys-lru" }}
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
            {{- if $keepsData }}
            - { name: data, mountPath: /data }
            {{- end }}
      volumes:
        # The pod waits until the operator has made this Secret.
        - name: config
          secret: { secretName: {{ $name }} }
        {{- if $claim }}
        - name: data
          persistentVolumeClaim: { claimName: {{ quote $claim }} }
        {{- else if $keepsData }}
        - name: data
          emptyDir: {}
        {{- end }}
{{- end }}
{{- end }}
