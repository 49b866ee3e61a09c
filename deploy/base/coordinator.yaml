apiVersion: apps/v1
kind: Deployment
metadata:
  name: hornet-coordinator
spec:
  # A second coordinator would take the state over from the first.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: hornet
      app.kubernetes.io/component: coordinator
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9090"
    spec:
      automountServiceAccountToken: false
      # Otherwise the Service hornet-coordinator would set variables whose names begin as ours do.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: hornet
          image: hornet
          args: [coordinator, "--listen=[::]:7070", "--metrics=[::]:9090", "--ui=[::]:7080"]
          envFrom:
            - configMapRef:
                name: hornet-settings
          env:
            - name: HORNET_TOKEN
              valueFrom:
                secretKeyRef: { name: hornet-tokens, key: client }
            - name: HORNET_WORKER_TOKEN
              valueFrom:
                secretKeyRef: { name: hornet-tokens, key: worker }
          ports:
            - { name: grpc, containerPort: 7070 }
            - { name: ui, containerPort: 7080 }
            - { name: metrics, containerPort: 9090 }
          # No probe depends on a worker: workers could not register with a coordinator that waited for them.
          startupProbe:
            httpGet: { path: /metrics, port: metrics }
            periodSeconds: 2
            failureThreshold: 150
          # Nor on the state: with that failing, jobs must still be reached to be cancelled.
          readinessProbe:
            grpc: { port: 7070, service: hornet.v1.Registry }
          livenessProbe:
            httpGet: { path: /metrics, port: metrics }
            timeoutSeconds: 10
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { cpu: "2", memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: spill, mountPath: /spill }
            - { name: data, mountPath: /data }
            - { name: state, mountPath: /state }
      volumes:
        - name: spill
          emptyDir: { sizeLimit: 20Gi }
        - name: data
          persistentVolumeClaim: { claimName: hornet-data }
        - name: state
          persistentVolumeClaim: { claimName: hornet-state }
---
apiVersion: v1
kind: Service
metadata:
  name: hornet-coordinator
spec:
  selector:
    app.kubernetes.io/name: hornet
    app.kubernetes.io/component: coordinator
  ports:
    - { name: grpc, port: 7070, targetPort: grpc }
    - { name: metrics, port: 9090, targetPort: metrics }
