# Tasks on a shared volume. The Secret `hornet-tokens` is not here, so that no cluster ever runs with
# a token from a repository: docs/operations.md has the command that makes it.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: hornet
resources:
  - namespace.yaml
  - volumes.yaml
  - coordinator.yaml
  - worker.yaml
  - network-policy.yaml
images:
  - name: hornet
    newTag: 0.1.0
configMapGenerator:
  - name: hornet-settings
    literals:
      - HORNET_DATA_ROOT=/data
      - HORNET_STATE=/state
      - HORNET_COORDINATOR=hornet-coordinator:7070
      - HORNET_LOG_FORMAT=json
      - TMPDIR=/spill
