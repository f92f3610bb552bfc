# The image of the operator, and of every cluster that names no other.
image:
  # Put before the repository, if set.
  registry: ""
  repository: waypost
  # By default, the chart's appVersion.
  tag: ""
  # Such as sha256:..., in place of the tag.
  digest: ""
  pullPolicy: IfNotPresent
# As [{name: ...}]. Clusters use Secrets of the same names in their own namespaces.
imagePullSecrets: []

# The image of trial databases. Changing its major version does not convert their data.
postgresImage: postgres:17

# Attend to this namespace alone, with a Role there and no ClusterRole.
watchNamespace: ""

crds:
  # Install and upgrade the RoutingCluster CRD. Uninstalling leaves it. Turn this off for a second release.
  install: true

# One leads and the others stand by.
replicas: 1
resources:
  requests: {cpu: 20m, memory: 64Mi}
nodeSelector: {}
tolerations: []
affinity: {}
topologySpreadConstraints: []
priorityClassName: ""
podAnnotations: {}
podLabels: {}

# The operator's own telemetry. That of a cluster is in its spec.settings.telemetry.
telemetry:
  logLevel: info
  logFormat: text
  # The collector for traces and metrics, such as http://collector.monitoring:4318.
  otlpEndpoint: ""
  otlpProtocol: http/protobuf
# More environment variables, as in a container.
env: []

# A NetworkPolicy for the operator. That of a cluster is in its spec.networkPolicy.
networkPolicy:
  enabled: false
  # The ports of the API server, before and behind its Service.
  apiServerPorts: [443, 6443]
  # Who may scrape the operator, as NetworkPolicy peers. Its own namespace always may.
  metricsFrom: []

monitoring:
  # Scrapes the operator and every cluster. It needs the Prometheus operator, as the alerts do.
  serviceMonitor:
    enabled: false
    labels: {}
    interval: 30s
  alerts:
    enabled: false
    labels: {}
  # A ConfigMap for Grafana's sidecar.
  dashboard:
    enabled: false
    # By default, the release's.
    namespace: ""
    label: grafana_dashboard
    labelValue: "1"
