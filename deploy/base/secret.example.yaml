# The shape of the Secret that the pods read, for those who keep secrets as sealed manifests.
# Hornet refuses to start with an empty token.
apiVersion: v1
kind: Secret
metadata:
  name: hornet-tokens
  namespace: hornet
stringData:
  client: ""
  worker: ""
