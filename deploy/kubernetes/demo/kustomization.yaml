# The service with the simulator as its front end.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: stream-proc
resources: [../base, simulator.yaml]
