# The pod that runs the tests, as an administrator. `run` fills in its arguments.
apiVersion: v1
kind: Namespace
metadata:
  name: waypost-e2e-runner
  labels: {waypost.dev/e2e: "true"}
---
apiVersion: v1
kind: ServiceAccount
metadata: {name: tests, namespace: waypost-e2e-runner}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: waypost-e2e-runner
  labels: {waypost.dev/e2e: "true"}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: cluster-admin}
subjects: [{kind: ServiceAccount, name: tests, namespace: waypost-e2e-runner}]
---
apiVersion: v1
kind: Pod
metadata: {name: tests, namespace: waypost-e2e-runner}
spec:
  serviceAccountName: tests
  restartPolicy: Never
  activeDeadlineSeconds: 1800
  containers:
    - name: tests
      image: localhost/tests:e2e
      imagePullPolicy: Never
      args: [ARGUMENTS]
      env: [{name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}]
      resources: {requests: {cpu: 100m}}
      volumeMounts: [{name: tmp, mountPath: /tmp}]
  volumes: [{name: tmp, emptyDir: {}}]
