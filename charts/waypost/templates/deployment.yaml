apiVersion: apps/v1
kind: Deployment
metadata: {{- include "waypost.metadata" . | nindent 2 }}
spec:
  replicas: {{ .Values.replicas }}
  selector:
    matchLabels: {{- include "waypost.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- merge (include "waypost.labels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations: {{ toJson .Values.podAnnotations }}
    spec:
      {{- include "waypost.pod" . | nindent 6 }}
      {{- range $field := list "affinity" "topologySpreadConstraints" "priorityClassName" }}
      {{- with get $.Values $field }}
      {{ $field }}: {{ toJson . }}
      {{- end }}
      {{- end }}
      containers:
        - name: operator
          {{- include "waypost.container" . | nindent 10 }}
          command: [waypost-operator, run]
          # All its settings are here, so any change to them rolls the pods.
          args:
            - --admin-listen=0.0.0.0:3002
            - --lease={{ include "waypost.name" . }}
            - --log-format={{ .Values.telemetry.logFormat }}
            - --image={{ include "waypost.image" . }}
            - --image-pull-policy={{ .Values.image.pullPolicy }}
            - --postgres-image={{ .Values.postgresImage }}
            {{- range .Values.imagePullSecrets }}
            - --image-pull-secret={{ .name }}
            {{- end }}
            {{- with .Values.watchNamespace }}
            - --watch-namespace={{ . }}
            {{- end }}
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {fieldPath: metadata.name}}}
            - {name: RUST_LOG, value: {{ .Values.telemetry.logLevel | quote }}}
            {{- with .Values.telemetry.otlpEndpoint }}
            - {name: OTEL_EXPORTER_OTLP_ENDPOINT, value: {{ quote . }}}
            - {name: OTEL_EXPORTER_OTLP_PROTOCOL, value: {{ $.Values.telemetry.otlpProtocol }}}
            {{- end }}
            {{- range .Values.env }}
            - {{ toJson . }}
            {{- end }}
          ports:
            - {name: admin, containerPort: 3002}
          readinessProbe: {httpGet: {path: /ready, port: admin}, periodSeconds: 3, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /health, port: admin}, periodSeconds: 20, timeoutSeconds: 5}
---
apiVersion: v1
kind: Service
metadata: {{- include "waypost.metadata" . | nindent 2 }}
spec:
  selector: {{- include "waypost.selector" . | nindent 4 }}
  ports:
    - {name: admin, port: 3002, appProtocol: http}
{{- if gt (int .Values.replicas) 1 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "waypost.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {{- include "waypost.selector" . | nindent 6 }}
{{- end }}
