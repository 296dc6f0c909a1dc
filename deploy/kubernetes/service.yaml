apiVersion: v1
kind: Service
metadata:
  name: tvopt-stream
  labels:
    app.kubernetes.io/name: tvopt-stream
spec:
  selector:
    app.kubernetes.io/name: tvopt-stream
  # The metrics matter most while the daemon is not ready.
  publishNotReadyAddresses: true
  ports:
    - name: http
      port: 9464
      targetPort: http
