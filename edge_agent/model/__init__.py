"""The model file, and scoring by ONNX or NumPy."""
