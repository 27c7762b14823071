"""The shell around the stream: MQTT, the store, model updates and metrics."""
