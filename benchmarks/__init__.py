"""Measurements behind the figures in docs/. Run one with `python -m benchmarks.NAME`; `--write` updates its table."""

import edge_agent  # noqa: F401  (turns onnxruntime's telemetry off before anything can import it)
