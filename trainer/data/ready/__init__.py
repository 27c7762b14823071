"""Input that is already cut into windows: .npz files, tables of windows, and agents' archives."""
