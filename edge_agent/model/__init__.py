"""The model file, and scoring by ONNX or NumPy."""

from edge_agent.model.loading import Model, load_model

__all__ = ["Model", "load_model"]
