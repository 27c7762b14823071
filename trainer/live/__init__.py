"""The trainer on a broker: playing logs, receiving windows, and the demo."""
