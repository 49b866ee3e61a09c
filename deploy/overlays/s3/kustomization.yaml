# Tasks and job state in S3, with no volumes. Put your bucket and region below. The Secret
# `hornet-s3` may hold AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and AWS_ENDPOINT for another S3.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: hornet
resources:
  - ../../base
configMapGenerator:
  - name: hornet-settings
    behavior: merge
    literals:
      - HORNET_DATA_ROOT=s3://your-bucket/data
      - HORNET_STATE=s3://your-bucket/state
      - AWS_REGION=us-east-1
patches:
  - target: { kind: PersistentVolumeClaim }
    patch: |
      apiVersion: v1
      kind: PersistentVolumeClaim
      metadata: { name: any }
      $patch: delete
  - target: { kind: Deployment }
    patch: |
      - op: add
        path: /spec/template/spec/containers/0/envFrom/-
        value: { secretRef: { name: hornet-s3, optional: true } }
      - op: replace
        path: /spec/template/spec/containers/0/volumeMounts
        value: [{ name: spill, mountPath: /spill }]
      - op: replace
        path: /spec/template/spec/volumes
        value: [{ name: spill, emptyDir: { sizeLimit: 20Gi } }]
