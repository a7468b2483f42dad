apiVersion: v1
kind: Service
metadata: {name: compress}
spec:
  selector: {app.kubernetes.io/name: stream-proc, app.kubernetes.io/component: compress}
  ports:
    - {name: pulses, port: 5550}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: compress}
spec:
  strategy: {type: Recreate} # there must never be two
  selector:
    matchLabels: {app.kubernetes.io/name: stream-proc, app.kubernetes.io/component: compress}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stream-proc, app.kubernetes.io/component: compress}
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
        - name: compress
          command: [stream-proc, stage, compress]
          resources: {requests: {cpu: 500m, memory: 512Mi}, limits: {memory: 2Gi}}
          startupProbe: {exec: {command: [stream-proc, health, compress]}, periodSeconds: 5, timeoutSeconds: 10, failureThreshold: 60}
          livenessProbe: {exec: {command: [stream-proc, health, compress]}, periodSeconds: 30, timeoutSeconds: 10}
          ports: [{name: pulses, containerPort: 5550}]
          image: stream-proc:local
          envFrom: [configMapRef: {name: settings}]
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: keys, mountPath: /keys, readOnly: true}
            - {name: shared-memory, mountPath: /dev/shm}
            - {name: numba-cache, mountPath: /var/cache/numba}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: keys, secret: {secretName: keys, defaultMode: 0440}}
        - {name: shared-memory, emptyDir: {medium: Memory, sizeLimit: 512Mi}}
        - {name: numba-cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
