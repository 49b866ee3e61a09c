# TLS on every link. The Secret `hornet-tls` holds tls.crt, tls.key and ca.crt, as cert-manager
# writes them, for the name `hornet-coordinator`. The workers present the same certificate.
# For S3 as well, change the resource below to ../s3.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: hornet
resources:
  - ../../base
configMapGenerator:
  - name: hornet-settings
    behavior: merge
    literals:
      - HORNET_TLS_CA=/tls/ca.crt
      - HORNET_TLS_SERVER_NAME=hornet-coordinator
patches:
  # The kubelet's gRPC probe does not speak TLS.
  - target: { kind: Deployment }
    patch: |
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: --tls-cert=/tls/tls.crt }
      - { op: add, path: /spec/template/spec/containers/0/args/-, value: --tls-key=/tls/tls.key }
      - op: replace
        path: /spec/template/spec/containers/0/readinessProbe
        value: { httpGet: { path: /metrics, port: metrics } }
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: { name: tls, mountPath: /tls, readOnly: true }
      - op: add
        path: /spec/template/spec/volumes/-
        value: { name: tls, secret: { secretName: hornet-tls } }
