apiVersion: v1
kind: Pod
metadata:
  name: {{ include "waypost.name" . }}-test
  namespace: {{ quote .Release.Namespace }}
  labels: {{ set (include "waypost.labels" . | fromYaml) "app.kubernetes.io/component" "test" | toJson }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- include "waypost.pod" . | nindent 2 }}
  restartPolicy: Never
  containers:
    - name: check
      {{- include "waypost.container" . | nindent 6 }}
      command: [waypost-operator, check]
      args:
        - --operator=http://{{ include "waypost.name" . }}.{{ .Release.Namespace }}.svc:3002
        {{- with .Values.watchNamespace }}
        - --watch-namespace={{ . }}
        {{- end }}
