# Three servers with no password, which only the workers may reach. With a NATS of your own,
# leave this file out and name that one in config.yaml.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: tvopt-nats
  labels:
    app.kubernetes.io/name: tvopt-nats
spec:
  replicas: 3
  serviceName: tvopt-nats
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: tvopt-nats
  template:
    metadata:
      labels:
        app.kubernetes.io/name: tvopt-nats
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10002
        runAsGroup: 10002
        fsGroup: 10002
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: tvopt-nats
      containers:
        - name: nats
          image: nats:2.15
          env:
            - name: POD
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          args:
            - --jetstream
            - --store_dir=/data
            - --server_name=$(POD)
            - --http_port=8222
            - --cluster_name=tvopt
            - --cluster=nats://0.0.0.0:6222
            - --routes=nats://tvopt-nats-0.tvopt-nats:6222,nats://tvopt-nats-1.tvopt-nats:6222,nats://tvopt-nats-2.tvopt-nats:6222
          ports:
            - {name: client, containerPort: 4222}
            - {name: route, containerPort: 6222}
            - {name: http, containerPort: 8222}
          livenessProbe:
            httpGet: {path: "/healthz?js-enabled-only=true", port: http}
            initialDelaySeconds: 10
            failureThreshold: 10
          # Ready once its replicas have caught up, so that a rollout never takes two away.
          readinessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 5Gi
---
apiVersion: v1
kind: Service
metadata:
  name: tvopt-nats
  labels:
    app.kubernetes.io/name: tvopt-nats
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: tvopt-nats
  # The servers must find each other to become ready.
  publishNotReadyAddresses: true
  ports:
    - {name: client, port: 4222}
    - {name: route, port: 6222}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: tvopt-nats
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: tvopt-nats
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: tvopt-nats
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: tvopt-nats
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - {key: app.kubernetes.io/name, operator: In, values: [tvopt-stream, tvopt-nats]}
