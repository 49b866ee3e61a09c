apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: hornet-state
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: hornet-data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests:
      storage: 100Gi
