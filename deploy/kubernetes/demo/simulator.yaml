apiVersion: apps/v1
kind: Deployment
metadata: {name: simulator}
spec:
  strategy: {type: Recreate} # there must never be two
  selector:
    matchLabels: {app.kubernetes.io/name: stream-proc, app.kubernetes.io/component: simulator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: stream-proc, app.kubernetes.io/component: simulator}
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
        - name: simulator
          command: [sim-radar, serve]
          resources: {requests: {cpu: "1", memory: 1Gi}, limits: {memory: 2Gi}}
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
