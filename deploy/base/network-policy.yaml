# Whatever is not allowed here cannot reach Hornet's pods.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: hornet-coordinator
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: hornet, app.kubernetes.io/component: coordinator }
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 7070 }]
      from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: hornet, app.kubernetes.io/component: worker }
        - namespaceSelector:
            matchLabels: { hornet-client: "true" }
    - ports: [{ port: 9090 }]
      from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: monitoring }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: hornet-worker
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: hornet, app.kubernetes.io/component: worker }
  policyTypes: [Ingress]
  ingress:
    - ports: [{ port: 7071 }]
      from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: hornet, app.kubernetes.io/component: coordinator }
    - ports: [{ port: 9090 }]
      from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: monitoring }
