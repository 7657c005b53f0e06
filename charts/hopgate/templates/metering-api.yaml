{{- if include "hopgate.hasMeteringApi" . }}
# The operator fills in caBundle.
apiVersion: apiregistration.k8s.io/v1
kind: APIService
metadata:
  name: v1alpha1.metering.hopgate.io
  labels: {{- include "hopgate.labels" (list . "operator") | nindent 4 }}
spec:
  group: metering.hopgate.io
  version: v1alpha1
  groupPriorityMinimum: 100
  versionPriority: 100
  service: { name: {{ include "hopgate.name" . }}-operator, namespace: {{ .Release.Namespace | quote }}, port: 10250 }
---
# These two are bound to nobody. Bind them in a namespace.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "hopgate.name" . }}-account-viewer
  labels: {{- include "hopgate.labels" (list . "account-viewer") | nindent 4 }}
rules:
  - apiGroups: [metering.hopgate.io]
    resources: [accounts, balances, ledgers]
    verbs: [get, list]
  - apiGroups: [metering.hopgate.io]
    resources: [balances/lookup]
    verbs: [create]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "hopgate.name" . }}-account-editor
  labels: {{- include "hopgate.labels" (list . "account-editor") | nindent 4 }}
rules:
  - apiGroups: [metering.hopgate.io]
    resources: [accounts, accounts/keys, backups, balances, balances/lookup, balances/reset, balances/credit, ledgers]
    verbs: [get, list, create, patch, delete]
{{- end }}
