apiVersion: apps/v1
kind: Deployment
metadata:
  name: hornet-worker
spec:
  selector:
    matchLabels: &labels
      app.kubernetes.io/name: hornet
      app.kubernetes.io/component: worker
  template:
    metadata:
      labels: *labels
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9090"
    spec:
      # Time to finish the request in hand. If that is not enough, its shards go to another worker.
      terminationGracePeriodSeconds: 120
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
          args:
            - worker
            - --listen=[::]:7071
            - --advertise=$(POD_IP):7071
            - --metrics=[::]:9090
            - --threads=$(CPU_LIMIT)
            - --memory-limit=$(MEMORY_LIMIT)
          envFrom:
            - configMapRef:
                name: hornet-settings
          env:
            - name: HORNET_WORKER_TOKEN
              valueFrom:
                secretKeyRef: { name: hornet-tokens, key: worker }
            - name: POD_IP
              valueFrom:
                fieldRef: { fieldPath: status.podIP }
            - name: CPU_LIMIT
              valueFrom:
                resourceFieldRef: { resource: limits.cpu, divisor: "1" }
            - name: MEMORY_LIMIT
              valueFrom:
                resourceFieldRef: { resource: limits.memory, divisor: "1" }
          ports:
            - { name: flight, containerPort: 7071 }
            - { name: metrics, containerPort: 9090 }
          # Neither probe depends on the coordinator, so its restart does not restart the workers.
          readinessProbe:
            grpc: { port: 7071 }
          livenessProbe:
            httpGet: { path: /metrics, port: metrics }
            timeoutSeconds: 10
          resources:
            requests: { cpu: "4", memory: 8Gi }
            limits: { cpu: "4", memory: 8Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: spill, mountPath: /spill }
            - { name: data, mountPath: /data }
      volumes:
        - name: spill
          emptyDir: { sizeLimit: 20Gi }
        - name: data
          persistentVolumeClaim: { claimName: hornet-data }
---
# Only for finding the workers' metrics: the coordinator calls each pod directly.
apiVersion: v1
kind: Service
metadata:
  name: hornet-worker
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: hornet
    app.kubernetes.io/component: worker
  ports:
    - { name: metrics, port: 9090, targetPort: metrics }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: hornet-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: hornet
      app.kubernetes.io/component: worker
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: hornet-worker
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: hornet-worker }
  minReplicas: 2
  maxReplicas: 20
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 60 }
  # Each change makes the workers load other shards, so changes are few.
  behavior:
    scaleUp: { stabilizationWindowSeconds: 60 }
    scaleDown: { stabilizationWindowSeconds: 600 }
