# The service, waiting for a front end. It needs the Secret `keys`: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: stream-proc
resources: [compress.yaml, lanes.yaml, sink.yaml]

# To change the number of lanes, change it here and in STREAM_PROC_REPLICAS__COUNT.
replicas:
  - {name: lane, count: 2}

configMapGenerator:
  - name: settings
    literals:
      - STREAM_PROC_REPLICAS__COUNT=2
      - STREAM_PROC_NETWORK__PULSES=tcp://compress:5550
      # A lane's other stages are in the same pod as its `walk`, at their default addresses on loopback.
      - STREAM_PROC_NETWORK__WALK=tcp://lane-{lane}.lanes:5551
      - STREAM_PROC_NETWORK__SINK=tcp://sink:5555
      - STREAM_PROC_NETWORK__HTTP_HOST=sink
      - STREAM_PROC_NETWORK__BIND_HOST=0.0.0.0
      - STREAM_PROC_ACCESS__KEYS=/keys
      - STREAM_PROC_OUTPUT__FOLDER=/data
      - STREAM_PROC_LOG__FORMAT=json
