apiVersion: apps/v1
kind: Deployment
metadata:
  name: tvopt-stream
  labels:
    app.kubernetes.io/name: tvopt-stream
spec:
  # One process owns the state file and the MQTT session, so the old pod ends before the new starts.
  replicas: 1
  strategy:
    type: Recreate
  selector:
    matchLabels:
      app.kubernetes.io/name: tvopt-stream
  template:
    metadata:
      labels:
        app.kubernetes.io/name: tvopt-stream
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: tvopt-stream
          image: tvopt-stream:0.2.0 # built from deploy/Dockerfile; name your own registry here
          envFrom:
            - secretRef: # TVOPT_MQTT__USERNAME, TVOPT_MQTT__PASSWORD
                name: tvopt-stream
                optional: true
          ports:
            - name: http
              containerPort: 9464
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          # Not /readyz: a restart does not bring a lost broker back.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            # No CPU limit: throttling shows as missed deadlines.
            requests: {cpu: 250m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/tvopt-stream, readOnly: true}
            - {name: state, mountPath: /var/lib/tvopt-stream}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap:
            name: tvopt-stream
        - name: state
          persistentVolumeClaim:
            claimName: tvopt-stream
        - name: tmp
          emptyDir: {}
