apiVersion: v1
kind: Service
metadata: {name: sink}
spec:
  selector: {app.kubernetes.io/name: stream-proc, app.kubernetes.io/component: sink}
  ports:
    - {name: stages, port: 5555}
    - {name: results, port: 5560}
    - {name: http, port: 8080}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: sink}
spec:
  serviceName: sink
  selector:
    matchLabels: {app.kubernetes.io/name: stream-proc, app.kubernetes.io/component: sink}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stream-proc, app.kubernetes.io/component: sink}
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
        - name: sink
          command: [stream-proc, stage, sink]
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {memory: 2Gi}}
          startupProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 5, timeoutSeconds: 10, failureThreshold: 60}
          livenessProbe: {exec: {command: [stream-proc, health, sink]}, periodSeconds: 30, timeoutSeconds: 10}
          # Not /readyz: that waits for the other stages, which can reach this pod only once it is ready.
          readinessProbe: {httpGet: {path: /healthz, port: http}, periodSeconds: 5, timeoutSeconds: 5}
          ports: [{name: http, containerPort: 8080}]
          image: stream-proc:local
          envFrom: [configMapRef: {name: settings}]
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: keys, mountPath: /keys, readOnly: true}
            - {name: shared-memory, mountPath: /dev/shm}
            - {name: numba-cache, mountPath: /var/cache/numba}
            - {name: tmp, mountPath: /tmp}
            - {name: results, mountPath: /data}
      volumes:
        - {name: keys, secret: {secretName: keys, defaultMode: 0440}}
        - {name: shared-memory, emptyDir: {medium: Memory, sizeLimit: 512Mi}}
        - {name: numba-cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: results}
      spec:
        accessModes: [ReadWriteOnce]
        resources: {requests: {storage: 10Gi}}
