"""The part of Leadup that runs on a gateway."""

import os

# onnxruntime reads this once, when it is imported. Every route to that import passes through here first.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

__version__ = "0.1.0"
