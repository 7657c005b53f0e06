{{- define "hopgate.name" -}}
{{- (contains "hopgate" .Release.Name | ternary .Release.Name (printf "%s-hopgate" .Release.Name)) | trunc 45 | trimSuffix "-" -}}
{{- end }}

{{- define "hopgate.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "hopgate.operatorHost" -}}
{{ include "hopgate.name" . }}-operator.{{ .Release.Namespace }}.svc
{{- end }}

{{/* Empty for no. An upgrade with --reuse-values can lack the value. */}}
{{- define "hopgate.hasMeteringApi" -}}
{{ dig "enabled" true (.Values.meteringApi | default dict) | ternary "true" "" }}
{{- end }}

{{/* These three take a list: the root context and the component. */}}
{{- define "hopgate.selector" -}}
app.kubernetes.io/name: hopgate-{{ last . }}
app.kubernetes.io/instance: {{ (first .).Release.Name | quote }}
{{- end }}

{{- define "hopgate.labels" -}}
{{- $root := first . -}}
{{ include "hopgate.selector" . }}
app.kubernetes.io/part-of: hopgate
app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $root.Release.Service }}
{{- end }}

{{- define "hopgate.metadata" -}}
{{- $root := first . -}}
name: {{ include "hopgate.name" $root }}-{{ last . }}
namespace: {{ $root.Release.Namespace | quote }}
labels: {{- include "hopgate.labels" . | nindent 2 }}
{{- end }}

{{/* With hopgate.containerSecurity, meets the restricted Pod Security level. Hopgate's image names its own user. */}}
{{- define "hopgate.podDefaults" -}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  seccompProfile: { type: RuntimeDefault }
{{- with .Values.imagePullSecrets }}
imagePullSecrets: {{ toJson . }}
{{- end }}
{{- end }}

{{/* The same for others' images, which may start as root. OpenShift assigns the ids, and refuses any others. */}}
{{- define "hopgate.bundledPodDefaults" -}}
{{- $pod := include "hopgate.podDefaults" . | fromYaml }}
{{- $isOpenShift := .Capabilities.APIVersions.Has "security.openshift.io/v1" }}
{{- if kindIs "bool" .Values.fixedUserIds | ternary .Values.fixedUserIds (not $isOpenShift) }}
  {{- $_ := merge $pod.securityContext (dict "runAsUser" 1000 "runAsGroup" 1000 "fsGroup" 1000) }}
{{- end }}
{{- toYaml $pod }}
{{- end }}

{{- define "hopgate.containerSecurity" -}}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }
{{- end }}

{{- define "hopgate.gatewayPods" -}}
matchLabels:
  app.kubernetes.io/name: hopgate-gateway
  app.kubernetes.io/managed-by: hopgate-operator
{{- end }}

{{/* The two Redis servers by component name, as JSON: their values, with `bundled` and `url` worked out. */}}
{{- define "hopgate.redises" -}}
{{- $bundled := and .Values.redis.bundled (not .Values.redis.url) -}}
{{- $cacheBundled := and $bundled .Values.cacheRedis.bundled (not .Values.cacheRedis.url) -}}
{{- $all := dict
  "redis" (set (deepCopy .Values.redis) "bundled" $bundled)
  "cache-redis" (set (deepCopy .Values.cacheRedis) "bundled" $cacheBundled) -}}
{{- range $component, $redis := $all }}
  {{- if $redis.bundled }}
    {{- $name := printf "%s-%s" (include "hopgate.name" $) $component }}
    {{- $_ := set $redis "url" (printf "redis://%s.%s.svc:6379" $name $.Release.Namespace) }}
    {{- $_ := set $redis "passwordSecret" (dict "name" $name "key" "password") }}
    {{- $_ := set $redis "caSecret" dict }}
  {{- end }}
{{- end }}
{{- toJson $all }}
{{- end }}

{{/* The names of the Secrets that the operator fills at random where they are missing, as JSON. */}}
{{- define "hopgate.generated" -}}
{{- $names := dict }}
{{- if not .Values.operator.tlsSecret }}
  {{- $_ := set $names "tls" (printf "%s-operator-tls" (include "hopgate.name" .)) }}
{{- end }}
{{- range $component, $redis := include "hopgate.redises" . | fromJson }}
  {{- if $redis.bundled }}{{ $_ := set $names $component $redis.passwordSecret.name }}{{ end }}
{{- end }}
{{- toJson $names }}
{{- end }}

{{/* The operator's settings.json. operator/settings.ts has its schema. */}}
{{- define "hopgate.settings" -}}
{{- $name := include "hopgate.name" . }}
{{- $gateway := .Values.gateway }}
{{- $env := list }}
{{- $jaeger := printf "http://%s-jaeger.%s.svc:4318" $name .Release.Namespace }}
{{- with .Values.tracing.endpoint | default (.Values.jaeger.enabled | ternary $jaeger "") }}
  {{- $env = list
    (dict "name" "HOPGATE_OTLP" "value" .)
    (dict "name" "OTEL_TRACES_SAMPLER" "value" ($.Values.tracing.trustCallers | ternary "parentbased_traceidratio" "traceidratio"))
    (dict "name" "OTEL_TRACES_SAMPLER_ARG" "value" (toString $.Values.tracing.sampling)) }}
{{- end }}
{{- $defaults := pick $gateway "autoscaling" "replicas" "service" "workers" "trustedProxies" "trustedHeaders" "proxyProtocol" "accessLog" "mergeSlashes" "cacheMemory" "cacheDisk" "limits" "shutdownDelay" "shutdownGrace" }}
{{- $settings := dict
  "host" (include "hopgate.operatorHost" .)
  "namespace" .Release.Namespace
  "serviceAccount" (printf "%s-operator" $name)
  "lease" (printf "%s-operator" $name)
  "generated" (include "hopgate.generated" . | fromJson)
  "meteringApi" (include "hopgate.hasMeteringApi" . | eq "true")
  "externalNameAllowList" (.Values.externalNameAllowList | default list)
  "awsIdentityNamespaces" (.Values.awsIdentityNamespaces | default list)
  "filters" (.Values.filters | default dict)
  "defaults" (set $defaults "resources" ($gateway.resources | default dict))
  "pod" (dict
    "image" (include "hopgate.image" .)
    "imagePullPolicy" .Values.image.pullPolicy
    "imagePullSecrets" (.Values.imagePullSecrets | default list)
    "env" (concat $env ($gateway.env | default list) | default list)
    "labels" ($gateway.podLabels | default dict)
    "annotations" ($gateway.podAnnotations | default dict)
    "nodeSelector" ($gateway.nodeSelector | default dict)
    "tolerations" ($gateway.tolerations | default list)
    "affinity" ($gateway.affinity | default dict)
    "priorityClassName" ($gateway.priorityClassName | default "")) }}
{{- $redises := include "hopgate.redises" . | fromJson }}
{{- with $redises.redis.url }}{{ $_ := set $settings "redis" (dict "url" .) }}{{ end }}
{{- with (get $redises "cache-redis").url }}{{ $_ := set $settings "cacheRedis" (dict "url" .) }}{{ end }}
{{- with .Values.ingress }}
{{- if .classes }}
  {{- $own := printf "%s/%s" $.Release.Namespace $.Values.defaultGateway.name }}
  {{- $_ := set $settings "ingress" (dict "classes" .classes "gateway" (.gateway | default $own) "writeStatus" (ne (toString .writeStatus) "false")) }}
{{- end }}
{{- end }}
{{- toJson $settings }}
{{- end }}
