"""Sparkplug B 3.0, read as a host that only listens. Imported only when configured, to save memory."""

from edge_agent.payloads.sparkplug.host import SparkplugHost

__all__ = ["SparkplugHost"]
