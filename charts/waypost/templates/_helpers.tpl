{{- define "waypost.name" -}}
{{ ternary .Release.Name (print .Release.Name "-waypost") (contains "waypost" .Release.Name) | trunc 48 | trimSuffix "-" }}-operator
{{- end }}

{{- define "waypost.selector" -}}
app.kubernetes.io/name: waypost-operator
app.kubernetes.io/instance: {{ .Release.Name | quote }}
app.kubernetes.io/component: operator
{{- end }}

{{- define "waypost.labels" -}}
{{ include "waypost.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
helm.sh/chart: {{ print .Chart.Name "-" .Chart.Version | replace "+" "_" }}
{{- end }}

{{- define "waypost.metadata" -}}
name: {{ include "waypost.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels: {{- include "waypost.labels" . | nindent 2 }}
{{- end }}

{{- define "waypost.image" -}}
{{- with .Values.image }}
{{- with .registry }}{{ . }}/{{ end }}{{ .repository }}
{{- if .digest }}@{{ .digest }}{{ else }}:{{ .tag | default $.Chart.AppVersion }}{{ end }}
{{- end }}
{{- end }}

{{/* What the pods of the operator and of its test share. */}}
{{- define "waypost.pod" -}}
serviceAccountName: {{ include "waypost.name" . }}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile: {type: RuntimeDefault}
{{- range $field := list "imagePullSecrets" "nodeSelector" "tolerations" }}
{{- with get $.Values $field }}
{{ $field }}: {{ toJson . }}
{{- end }}
{{- end }}
{{- end }}

{{- define "waypost.container" -}}
image: {{ include "waypost.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
resources: {{ toJson .Values.resources }}
terminationMessagePolicy: FallbackToLogsOnError
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}
