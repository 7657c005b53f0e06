{{- range $component, $redis := include "hopgate.redises" . | fromJson }}
{{- if $redis.bundled }}
{{- $self := list $ $component }}
{{- $name := $redis.passwordSecret.name }}
{{- $keepsData := eq $component "redis" }}
{{- $persistence := $redis.persistence | default dict }}
{{- $mode := $keepsData | ternary (dig "enabled" "auto" $persistence | toString) "false" }}
{{- $claim := $persistence.existingClaim | default $name }}
{{- $claimSpec := dict "accessModes" (list "ReadWriteOnce") "resources" (dict "requests" (dict "storage" ($persistence.size | default "1Gi"))) }}
{{- with $persistence.storageClassName }}{{ $_ := set $claimSpec "storageClassName" . }}{{ end }}
{{- /* By default a new pod starts beside the old one, and copies its data. Two cannot share a claim, though. */}}
{{- $overlaps := and $keepsData (ne $mode "true") }}
{{- if eq $mode "true" }}
  {{- with lookup "apps/v1" "Deployment" $.Release.Namespace $name }}
    {{- $overlaps = true }}
    {{- range .spec.template.spec.volumes }}
      {{- if eq $claim (dig "persistentVolumeClaim" "claimName" "" .) }}{{ $overlaps = false }}{{ end }}
    {{- end }}
  {{- end }}
{{- end }}
{{- if and (eq $mode "true") (not $persistence.existingClaim) }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {{- include "hopgate.metadata" $self | nindent 2 }}
  annotations: { helm.sh/resource-policy: keep }
spec: {{- toYaml $claimSpec | nindent 2 }}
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
  {{- if $keepsData }}
  # For operator/provision/redis-volume.ts, which under `auto` adds the claim and the strategy.
  annotations:
    hopgate.io/persistence: {{ quote $mode }}
    {{- if eq $mode "auto" }}
    {{- $wanted := dict "metadata" (dict "name" $claim) }}
    {{- if not $persistence.existingClaim }}
      {{- /* Helm can adopt it if the mode becomes `true`. It has no instance label, by which Argo CD would prune it. */}}
      {{- $_ := set $wanted "spec" $claimSpec }}
      {{- $_ := set $wanted.metadata "labels" (dict "app.kubernetes.io/name" "hopgate-redis" "app.kubernetes.io/managed-by" "Helm") }}
      {{- $_ := set $wanted.metadata "annotations" (dict "meta.helm.sh/release-name" $.Release.Name "meta.helm.sh/release-namespace" $.Release.Namespace) }}
    {{- end }}
    hopgate.io/claim: {{ toJson $wanted | quote }}
    {{- end }}
  {{- end }}
spec:
  replicas: 1
  {{- if not $keepsData }}
  # Two at once would each hold half of the cache, and miss each other's purges.
  strategy: { type: Recreate }
  {{- else if not $overlaps }}
  strategy: { type: RollingUpdate, rollingUpdate: { maxSurge: 0, maxUnavailable: 1 } }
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
            exec: { command: [test, -e, /dev/shm/ready] }
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 300
          {{- else }}
          command: [sh, -c, 'exec redis-server --requirepass "$(cat /etc/redis/password)" "$@"', redis-server]
          readinessProbe:
            tcpSocket: { port: redis }
            periodSeconds: 2
            timeoutSeconds: 5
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
            # Evicting would refill a bucket, or lose a record.
            - --maxmemory-policy
            - {{ $keepsData | ternary "noeviction" "allkeys-lru" }}
          ports:
            - { name: redis, containerPort: 6379 }
          resources: {{ toJson ($redis.resources | default dict) }}
          {{- include "hopgate.containerSecurity" $ | nindent 10 }}
          volumeMounts:
            - { name: config, mountPath: /etc/redis, readOnly: true }
            {{- if eq $mode "true" }}
            - { name: claim, mountPath: /claim }
            {{- else if $keepsData }}
            - { name: data, mountPath: /data }
            {{- end }}
      volumes:
        # The pod waits until the operator has made this Secret.
        - name: config
          secret: { secretName: {{ $name }} }
        {{- if eq $mode "true" }}
        - name: claim
          persistentVolumeClaim: { claimName: {{ quote $claim }} }
        {{- else if $keepsData }}
        - name: data
          emptyDir: {}
        {{- end }}
{{- end }}
{{- end }}
