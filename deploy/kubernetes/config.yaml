apiVersion: v1
kind: ConfigMap
metadata:
  name: tvopt-stream
  labels:
    app.kubernetes.io/name: tvopt-stream
data:
  config.toml: |
    # The image sets the HTTP address and the state file.
    [mqtt]
    url = "mqtt://mosquitto:1883"

    [streams.calibration]
    topic = "sim/calibration/+"
    problem = { kind = "regression", target = "reference", features = ["signal", "temperature", "humidity"] }
