"""Files to windows, and the simulator."""
