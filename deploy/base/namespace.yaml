apiVersion: v1
kind: Namespace
metadata:
  name: hornet
  labels:
    pod-security.kubernetes.io/enforce: restricted
