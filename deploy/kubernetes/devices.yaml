# Pod devices-K is the member devices-K, and sees only its own keys. For more replicas, list more secrets.
# The pod's index as a label needs Kubernetes 1.28.
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: devices}
spec:
  replicas: 2
  ordinals: {start: 1}
  podManagementPolicy: Parallel
  serviceName: firmflex
  selector: {matchLabels: {app: firmflex, role: devices}}
  template:
    metadata: {labels: {app: firmflex, role: devices}}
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
        - name: devices
          image: firmflex
          imagePullPolicy: IfNotPresent
          args: [container, /etc/firmflex/battery.yaml, /etc/firmflex/heat-pump.yaml,
                 --live, --role, devices, --index, $(INDEX),
                 --journal, /var/lib/firmflex, --http, "0.0.0.0:9100"]
          env:
            - {name: FIRMFLEX_BROKER, value: "mqtts://broker:8883?credentials=/keys"}
            - name: INDEX
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}}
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
            - {name: keys, mountPath: /keys, readOnly: true, subPathExpr: $(INDEX)}
            - {name: state, mountPath: /var/lib/firmflex}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
        - name: keys
          projected:
            defaultMode: 0440
            sources:
              - secret:
                  name: firmflex-devices-1
                  items:
                    - {key: ca.crt, path: 1/ca.crt}
                    - {key: tls.crt, path: 1/tls.crt}
                    - {key: tls.key, path: 1/tls.key}
                    - {key: member.json, path: 1/member.json}
              - secret:
                  name: firmflex-devices-2
                  items:
                    - {key: ca.crt, path: 2/ca.crt}
                    - {key: tls.crt, path: 2/tls.crt}
                    - {key: tls.key, path: 2/tls.key}
                    - {key: member.json, path: 2/member.json}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec: {accessModes: [ReadWriteOnce], resources: {requests: {storage: 1Gi}}}
