# A lane is one replica of the four heavy stages. They share a pod, so that samples pass through shared memory.
apiVersion: v1
kind: Service
metadata: {name: lanes}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: stream-proc, app.kubernetes.io/component: lane}
  ports:
    - {name: walk, port: 5551}
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {name: lane}
spec:
  serviceName: lanes
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/name: stream-proc, app.kubernetes.io/component: lane}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stream-proc, app.kubernetes.io/component: lane}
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
        - &stage
          name: walk
          command: [stream-proc, stage, walk]
          resources: {requests: {cpu: 250m, memory: 512Mi}, limits: {memory: 2Gi}}
          startupProbe: {exec: {command: [stream-proc, health, walk]}, periodSeconds: 5, timeoutSeconds: 10, failureThreshold: 60}
          livenessProbe: {exec: {command: [stream-proc, health, walk]}, periodSeconds: 30, timeoutSeconds: 10}
          env:
            - name: STREAM_PROC_REPLICAS__LANE
              valueFrom: {fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}}
          image: stream-proc:local
          envFrom: [configMapRef: {name: settings}]
          securityContext: {readOnlyRootFilesystem: true, allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: keys, mountPath: /keys, readOnly: true}
            - {name: shared-memory, mountPath: /dev/shm}
            - {name: numba-cache, mountPath: /var/cache/numba}
            - {name: tmp, mountPath: /tmp}
        - <<: *stage
          name: dbs
          command: [stream-proc, stage, dbs]
          resources: {requests: {cpu: 500m, memory: 384Mi}, limits: {memory: 2Gi}}
          startupProbe: {exec: {command: [stream-proc, health, dbs]}, periodSeconds: 5, timeoutSeconds: 10, failureThreshold: 60}
          livenessProbe: {exec: {command: [stream-proc, health, dbs]}, periodSeconds: 30, timeoutSeconds: 10}
        - <<: *stage
          name: mti
          command: [stream-proc, stage, mti]
          resources: {requests: {cpu: 500m, memory: 384Mi}, limits: {memory: 2Gi}}
          startupProbe: {exec: {command: [stream-proc, health, mti]}, periodSeconds: 5, timeoutSeconds: 10, failureThreshold: 60}
          livenessProbe: {exec: {command: [stream-proc, health, mti]}, periodSeconds: 30, timeoutSeconds: 10}
        - <<: *stage
          name: locate
          command: [stream-proc, stage, locate]
          resources: {requests: {cpu: 250m, memory: 256Mi}, limits: {memory: 1Gi}}
          startupProbe: {exec: {command: [stream-proc, health, locate]}, periodSeconds: 5, timeoutSeconds: 10, failureThreshold: 60}
          livenessProbe: {exec: {command: [stream-proc, health, locate]}, periodSeconds: 30, timeoutSeconds: 10}
      volumes:
        - {name: keys, secret: {secretName: keys, defaultMode: 0440}}
        - {name: shared-memory, emptyDir: {medium: Memory, sizeLimit: 512Mi}}
        - {name: numba-cache, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
