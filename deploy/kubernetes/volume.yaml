apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: tvopt-stream
  labels:
    app.kubernetes.io/name: tvopt-stream
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 1Gi
