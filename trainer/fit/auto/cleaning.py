"""Keep a sensor's glitches out of what is learned from it. Each function takes one sensor's windows (events, points)."""

import numpy as np

from edge_agent.arrays import Floats

# What one window in ten shows is behaviour; only what goes far beyond that is a glitch.
ORDINARY_SHARE = 0.9
SPIKE_FACTOR = 3.0
LEVERAGE_FACTOR = 2.0
FEW_LEVELS = 8


def remove_spikes(windows: Floats) -> Floats:
    """Replace a lone point far from both its neighbours by the nearer of them."""
    if windows.shape[1] < 3 or np.isnan(windows[:, 0]).all():
        return windows
    padded = np.pad(windows, ((0, 0), (1, 1)), mode="reflect")
    before, after = padded[:, :-2], padded[:, 2:]
    before, after = before.copy(), after.copy()
    before[:, 0], after[:, -1] = windows[:, 2], windows[:, -3]
    calm = np.clip(windows, np.minimum(before, after), np.maximum(before, after))
    jump = np.abs(windows - calm)
    limit = SPIKE_FACTOR * np.nanquantile(jump.max(axis=1), ORDINARY_SHARE)
    # A steep but steady run to the window's edge is no spike: there the neighbours differ too.
    spikes = (jump > limit) & (jump > SPIKE_FACTOR * np.abs(after - before))
    return np.where(spikes, calm, windows) if limit > 0 else windows


def limit_leverage(windows: Floats) -> Floats:
    """Pull extreme windows towards the median one, so that a handful cannot claim the principal components."""
    present = ~np.isnan(windows[:, 0])
    if not present.any():
        return windows
    middle = np.median(windows[present], axis=0)
    reach = np.abs(windows - middle).mean(axis=1, keepdims=True)
    limit = LEVERAGE_FACTOR * np.quantile(reach[present], ORDINARY_SHARE)
    if limit == 0:
        return windows
    return np.where(reach > limit, middle + (windows - middle) * (limit / np.maximum(reach, limit)), windows)


def resolution(windows: Floats) -> float:
    """The step of a sensor that reports in coarse steps, and nearly 0 for any other."""
    steps = np.abs(np.diff(windows))
    moves = steps[steps > 1e-9]
    return float(np.quantile(moves, 0.05)) if 0 < moves.size < steps.size / 2 else 0.0


def has_few_levels(windows: Floats) -> bool:
    """Whether this is a switch, a gear or a mode rather than a measurement."""
    counts = np.sort(np.unique(windows, return_counts=True)[1])
    return bool(counts[-FEW_LEVELS:].sum() >= ORDINARY_SHARE * windows.size)
