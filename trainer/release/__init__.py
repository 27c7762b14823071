"""From a fit to a gateway: ONNX export, retraining, signing and rollout."""
