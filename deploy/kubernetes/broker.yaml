# The secret is the broker's folder from `firmflex credentials`, with its settings and access rules.
apiVersion: apps/v1
kind: Deployment
metadata: {name: broker}
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector: {matchLabels: {app: firmflex, role: broker}}
  template:
    metadata: {labels: {app: firmflex, role: broker}}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: broker
          image: eclipse-mosquitto:2
          workingDir: /keys
          command: [mosquitto, -c, mosquitto.conf]
          ports: [{name: mqtts, containerPort: 8883}]
          resources: {requests: {cpu: 50m, memory: 32Mi}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts: [{name: keys, mountPath: /keys, readOnly: true}]
      volumes: [{name: keys, secret: {secretName: firmflex-broker, defaultMode: 0440}}]
---
apiVersion: v1
kind: Service
metadata: {name: broker}
spec:
  selector: {app: firmflex, role: broker}
  ports: [{name: mqtts, port: 8883}]
---
# Gives the roles' pods their names, and Prometheus its targets.
apiVersion: v1
kind: Service
metadata: {name: firmflex}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: firmflex}
  ports: [{name: http, port: 9100, targetPort: http}]
