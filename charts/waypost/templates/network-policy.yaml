{{- if .Values.networkPolicy.enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "waypost.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "waypost.selector" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
  ingress:
    # Scrapes, and `helm test`.
    - from: {{ prepend .Values.networkPolicy.metricsFrom (dict "podSelector" dict) | toJson }}
      ports: [{port: 3002}]
  egress:
    # DNS.
    - ports: [{protocol: UDP, port: 53}, {protocol: TCP, port: 53}]
    # The API server.
    - ports:
        {{- range .Values.networkPolicy.apiServerPorts }}
        - port: {{ . }}
        {{- end }}
    # Asking unready pods for the cause.
    - to:
        - namespaceSelector: {}
          podSelector: {matchLabels: {app.kubernetes.io/managed-by: waypost-operator}}
      ports: [{port: 3002}]
    {{- with .Values.telemetry.otlpEndpoint }}
    {{- $url := urlParse . }}
    # The collector.
    - ports:
        - port: {{ regexFind ":[0-9]+$" $url.host | trimPrefix ":" | default (ternary 443 80 (eq $url.scheme "https")) }}
    {{- end }}
{{- end }}
