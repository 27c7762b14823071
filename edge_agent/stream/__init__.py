"""Samples and events in, windows out: no socket, no disk, no clock."""
