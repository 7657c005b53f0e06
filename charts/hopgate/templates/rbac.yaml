{{- $name := printf "%s-operator" (include "hopgate.name" .) -}}
{{- $redis := (include "hopgate.redises" . | fromJson).redis -}}
{{- $gatewayApi := list "gatewayclasses" "gateways" "listenersets" "httproutes" "grpcroutes" "tlsroutes" "tcproutes" "referencegrants" "backendtlspolicies" -}}
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "hopgate.metadata" (list . "operator") | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}
  labels: {{- include "hopgate.labels" (list . "operator") | nindent 4 }}
rules:
  # What is translated.
  - apiGroups: [gateway.networking.k8s.io]
    resources: {{ toJson $gatewayApi }}
    verbs: [list, watch]
  - apiGroups: [hopgate.io]
    resources: [internalredirectpolicies, ratelimitdescriptors, cachepolicies, accesspolicies, backendpolicies]
    verbs: [list, watch]
  - apiGroups: [""]
    resources: [namespaces, configmaps, secrets]
    verbs: [list, watch]
  - apiGroups: [discovery.k8s.io]
    resources: [endpointslices]
    verbs: [list, watch]
  {{- with .Values.ingress }}
  {{- if .classes }}
  - apiGroups: [networking.k8s.io]
    resources: [ingresses, ingressclasses]
    verbs: [list, watch]
  - apiGroups: [networking.k8s.io]
    resources: [ingresses/status]
    verbs: [patch]
  {{- end }}
  {{- end }}
  # Which release the Gateway API's CRDs are of.
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    resourceNames:
      {{- range $gatewayApi }}
      - {{ . }}.gateway.networking.k8s.io
      {{- end }}
    verbs: [get]
  {{- if $redis.bundled }}
  # Whether the bundled Redis can have a volume.
  - apiGroups: [storage.k8s.io]
    resources: [storageclasses]
    verbs: [list]
  {{- end }}
  # What is said about it.
  - apiGroups: [gateway.networking.k8s.io]
    resources:
      - gatewayclasses/status
      - gateways/status
      - listenersets/status
      - httproutes/status
      - grpcroutes/status
      - tlsroutes/status
      - tcproutes/status
      - backendtlspolicies/status
    verbs: [patch]
  - apiGroups: [hopgate.io]
    resources: [internalredirectpolicies/status, ratelimitdescriptors/status, cachepolicies/status, accesspolicies/status, backendpolicies/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  # What each Gateway is given.
  - apiGroups: [""]
    resources: [services, serviceaccounts]
    verbs: &provision [get, list, watch, create, patch, delete]
  - apiGroups: [apps]
    resources: [deployments]
    verbs: *provision
  - apiGroups: [autoscaling]
    resources: [horizontalpodautoscalers]
    verbs: *provision
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: *provision
  # Which of its pods to remove first.
  - apiGroups: [""]
    resources: [pods]
    verbs: [patch]
  # Who is asking for a config.
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
  # The metering API: what its callers may do, and the authority by which the API server knows it.
  - apiGroups: [authorization.k8s.io]
    resources: [subjectaccessreviews]
    verbs: [create]
  - apiGroups: [apiregistration.k8s.io]
    resources: [apiservices]
    resourceNames: [v1alpha1.metering.hopgate.io]
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}
  labels: {{- include "hopgate.labels" (list . "operator") | nindent 4 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $name }} }
subjects:
  - { kind: ServiceAccount, name: {{ $name }}, namespace: {{ .Release.Namespace | quote }} }
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "hopgate.metadata" (list . "operator") | nindent 2 }}
rules:
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    verbs: [create]
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ $name }}]
    verbs: [get, patch]
  {{- if $redis.bundled }}
  # The bundled Redis's volume.
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get, create]
  {{- end }}
  {{- with include "hopgate.generated" . | fromJson }}
  # Its certificate and the bundled Redis's passwords. Kubernetes cannot limit `create` to names.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create]
  - apiGroups: [""]
    resources: [secrets]
    resourceNames: {{ values . | sortAlpha | toJson }}
    verbs: [get]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- include "hopgate.metadata" (list . "operator") | nindent 2 }}
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }} }
subjects:
  - { kind: ServiceAccount, name: {{ $name }}, namespace: {{ .Release.Namespace | quote }} }
---
# Bound to nobody. Bind it in a namespace to let a team write its policies, and so purge its cache and see and reset its balances.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "hopgate.name" . }}-policy-editor
  labels: {{- include "hopgate.labels" (list . "policy-editor") | nindent 4 }}
rules:
  - apiGroups: [hopgate.io]
    resources: [internalredirectpolicies, ratelimitdescriptors, cachepolicies, accesspolicies, backendpolicies]
    verbs: [get, list, watch, create, update, patch, delete]
  - apiGroups: [metering.hopgate.io]
    resources: [balances, balances/lookup, balances/reset, ledgers]
    verbs: [get, create]
