# promtool test rules deploy/prometheus/alerts_test.yml
# Series have one sample a minute. An entry without exp_alerts says that the alert is not firing.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: the daemon goes away and comes back
    interval: 1m
    input_series:
      - {series: 'up{job="tvopt-stream"}', values: 1 1 0x4 1x3}
    alert_rule_test:
      - {alertname: TvoptDown, eval_time: 3m}
      - alertname: TvoptDown
        eval_time: 5m
        exp_alerts: &down
          - exp_labels: {job: tvopt-stream, severity: critical}
            exp_annotations:
              summary: The daemon does not answer scrapes.
              action: Read its log. Exit code 2 is a bad config, which `tvopt-stream check` explains.
      - {alertname: TvoptDown, eval_time: 8m}

  - name: no daemon is scraped at all
    interval: 1m
    alert_rule_test:
      - {alertname: TvoptDown, eval_time: 5m, exp_alerts: *down}

  - name: the broker blips, and later stays away
    interval: 1m
    input_series:
      - {series: tvopt_mqtt_connected, values: 1 0 1 1 0x4 1x3}
    alert_rule_test:
      - {alertname: TvoptBrokerLost, eval_time: 1m}
      - alertname: TvoptBrokerLost
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The daemon has no connection to the MQTT broker.
              action: /readyz names the cause. Mend the broker, network or credentials; it reconnects by itself.
      - {alertname: TvoptBrokerLost, eval_time: 10m}

  - name: the disk fills and is freed
    interval: 1m
    input_series:
      - {series: tvopt_state_failing, values: 0 1x3 0x3}
    alert_rule_test:
      - alertname: TvoptStateFailing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: The daemon cannot write its state.
              action: /readyz names the cause. Free the disk before the broker's queue overflows.
      - {alertname: TvoptStateFailing, eval_time: 6m}

  - name: a fast stream stops for half an hour; an hourly one, restarted meanwhile, is just slow
    interval: 1m
    input_series:
      - {series: 'tvopt_last_tick_timestamp_seconds{stream="fast"}', values: 0+60x10 600x29 2460+60x20}
      - {series: 'tvopt_period_seconds{stream="fast", key="a"}', values: 0.1x20}
      - {series: 'tvopt_ticks_total{stream="fast"}', values: 1x60}
      - {series: 'tvopt_last_tick_timestamp_seconds{stream="hourly"}', values: 1x10 0x50}
      - {series: 'tvopt_period_seconds{stream="hourly", key="a"}', values: 3600x10}
      - {series: 'tvopt_ticks_total{stream="hourly"}', values: 1x60}
      # Taken out of the config.
      - {series: 'tvopt_last_tick_timestamp_seconds{stream="removed"}', values: 0+60x3}
      - {series: 'tvopt_ticks_total{stream="removed"}', values: 1x3 stale}
    alert_rule_test:
      - {alertname: TvoptStreamSilent, eval_time: 14m}
      - alertname: TvoptStreamSilent
        eval_time: 35m
        exp_alerts:
          - exp_labels: {stream: fast, severity: warning}
            exp_annotations:
              summary: Stream fast has had no tick for five periods, and five minutes.
              action: Look for rejections on the live page. If there are none, check the devices and the topic.
      - {alertname: TvoptStreamSilent, eval_time: 45m}

  - name: one key diverges and recovers; a negative loss, rounding noise and one bad reading do not count
    interval: 1m
    input_series:
      - {series: 'tvopt_tick_loss_sum{stream="arm", key="a"}', values: 0+600x60 36000+600000x30 18036000+600x60}
      - {series: 'tvopt_tick_loss_count{stream="arm", key="a"}', values: 0+600x150}
      - {series: 'tvopt_tick_loss_sum{stream="arm", key="negative"}', values: 0-600x60 -36000-600000x90}
      - {series: 'tvopt_tick_loss_count{stream="arm", key="negative"}', values: 0+600x150}
      - {series: 'tvopt_tick_loss_sum{stream="arm", key="exact"}', values: 0x60 0+0.00000000001x90}
      - {series: 'tvopt_tick_loss_count{stream="arm", key="exact"}', values: 0+600x150}
      - {series: 'tvopt_tick_loss_sum{stream="arm", key="glitch"}', values: 0+600x69 9000000+600x80}
      - {series: 'tvopt_tick_loss_count{stream="arm", key="glitch"}', values: 0+600x150}
    alert_rule_test:
      - {alertname: TvoptLossDiverging, eval_time: 55m}
      - alertname: TvoptLossDiverging
        eval_time: 88m
        exp_alerts:
          - exp_labels: {stream: arm, key: a, severity: warning}
            exp_annotations:
              summary: The loss of arm a is over 100 times its usual level.
              action: Check the device's readings and units. If they are sound, leave beta and zeta out, or use method auto.
      - {alertname: TvoptLossDiverging, eval_time: 110m}

  - name: a stream misses 1% of its deadlines, then 20%, then none
    interval: 1m
    input_series:
      - {series: 'tvopt_ticks_total{stream="arm"}', values: 0+600x60}
      - {series: 'tvopt_deadline_misses_total{stream="arm"}', values: 0+6x20 240+120x19 2520x20}
    alert_rule_test:
      - {alertname: TvoptDeadlinesMissed, eval_time: 20m}
      - alertname: TvoptDeadlinesMissed
        eval_time: 38m
        exp_alerts:
          - exp_labels: {stream: arm, severity: warning}
            exp_annotations:
              summary: Stream arm answers over 5% of its frames later than its period.
              action: Send less often, take fewer steps, set overload = "latest", or add cluster workers.
      - {alertname: TvoptDeadlinesMissed, eval_time: 50m}

  - name: a device sends rubbish for a while; repeats and a rare late frame never alert
    interval: 1m
    input_series:
      - {series: 'tvopt_messages_received_total{stream="arm"}', values: 0+600x80}
      - {series: 'tvopt_messages_rejected_total{stream="arm", reason="malformed"}', values: 0x20 120+120x29 3600x30}
      - {series: 'tvopt_records_rejected_total{stream="arm", reason="malformed"}', values: 0x80}
      - {series: 'tvopt_messages_rejected_total{stream="arm", reason="duplicate"}', values: 0+400x80}
      - {series: 'tvopt_records_rejected_total{stream="arm", reason="duplicate"}', values: 0+400x80}
      - {series: 'tvopt_messages_rejected_total{stream="arm", reason="late"}', values: 0+6x80}
      - {series: 'tvopt_records_rejected_total{stream="arm", reason="late"}', values: 0x80}
    alert_rule_test:
      - {alertname: TvoptMessagesRejected, eval_time: 20m}
      - alertname: TvoptMessagesRejected
        eval_time: 45m
        exp_alerts:
          - exp_labels: {stream: arm, reason: malformed, severity: warning}
            exp_annotations:
              summary: Stream arm rejects over 5% of its messages as malformed.
              action: The live page and the log give the topic and the cause. Mend the device or the config.
      - {alertname: TvoptMessagesRejected, eval_time: 65m}

  - name: the broker refuses predictions until its rules are mended
    interval: 1m
    input_series:
      - {series: 'tvopt_publishes_refused_total{stream="arm"}', values: 0+600x5 3000x20}
    alert_rule_test:
      - alertname: TvoptPredictionsRefused
        eval_time: 5m
        exp_alerts:
          - exp_labels: {stream: arm, severity: warning}
            exp_annotations:
              summary: The broker refuses predictions of stream arm.
              action: Allow the daemon's user to publish on the stream's output topic.
      - {alertname: TvoptPredictionsRefused, eval_time: 20m}

  - name: one reload is refused
    interval: 1m
    input_series:
      - {series: tvopt_reload_failures_total, values: 0x3 1x40}
    alert_rule_test:
      - alertname: TvoptReloadFailed
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A reload was refused, so the old config runs on and a restart would fail.
              action: Run `tvopt-stream check` on the config, mend it and reload again.
      - {alertname: TvoptReloadFailed, eval_time: 40m}
