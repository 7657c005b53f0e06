{{- /*
The operator makes the release's random Secrets. In a release that began with the chart of cc706c5 they are Helm's, and
an upgrade would delete them unless they stayed in the manifest: Redis's balances could then not be copied.
Under `helm template` the lookup finds nothing.
*/}}
{{- range $component, $name := include "hopgate.generated" . | fromJson }}
{{- $stored := lookup "v1" "Secret" $.Release.Namespace $name }}
{{- if eq (dig "metadata" "annotations" "meta.helm.sh/release-name" "" $stored) $.Release.Name }}
---
apiVersion: v1
kind: Secret
type: {{ $stored.type }}
metadata: {{- include "hopgate.metadata" (list $ (eq $component "tls" | ternary "operator-tls" $component)) | nindent 2 }}
data: {{ toJson $stored.data }}
{{- end }}
{{- end }}
