apiVersion: v1
kind: ConfigMap
metadata:
  name: tvopt-stream
  labels:
    app.kubernetes.io/name: tvopt-stream
data:
  config.toml: |
    # The image sets the HTTP address.
    [mqtt]
    url = "mqtt://mosquitto:1883"

    [cluster]
    url = "nats://tvopt-nats:4222"
    revision = 1 # raise it with each change to [streams], then restart the deployment

    [streams.calibration]
    topic = "sim/calibration/+"
    problem = { kind = "regression", target = "reference", features = ["signal", "temperature", "humidity"] }
