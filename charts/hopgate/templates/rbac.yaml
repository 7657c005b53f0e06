{{- $name := printf "%s-operator" (include "hopgate.name" .) -}}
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
    resources:
      - gatewayclasses
      - gateways
      - listenersets
      - httproutes
      - grpcroutes
      - tlsroutes
      - tcproutes
      - referencegrants
      - backendtlspolicies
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
  # Who is asking for a config.
  - apiGroups: [authentication.k8s.io]
    resources: [tokenreviews]
    verbs: [create]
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
