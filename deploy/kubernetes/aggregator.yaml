# One replica only: a second would log in under the same name.
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: aggregator}
spec:
  replicas: 1
  serviceName: firmflex
  selector: {matchLabels: {app: firmflex, role: aggregator}}
  template:
    metadata: {labels: {app: firmflex, role: aggregator}}
    spec:
      terminationGracePeriodSeconds: 60
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: aggregator
          image: firmflex
          imagePullPolicy: IfNotPresent
          args: [container, --live, --role, aggregator, --backup-largest,
                 --journal, /var/lib/firmflex, --http, "0.0.0.0:9100"]
          env:
            - {name: FIRMFLEX_BROKER, value: "mqtts://broker:8883?credentials=/keys"}
          ports: [{name: http, containerPort: 9100}]
          startupProbe: {httpGet: {path: /healthz, port: http}, failureThreshold: 30, timeoutSeconds: 5}
          livenessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 30, timeoutSeconds: 10}
          readinessProbe: {httpGet: {path: /readyz, port: http}, timeoutSeconds: 5}
          resources: {requests: {cpu: 100m, memory: 512Mi}}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: keys, mountPath: /keys, readOnly: true}
            - {name: state, mountPath: /var/lib/firmflex}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
        - name: keys
          secret: {secretName: firmflex-aggregator, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Gi}}}
