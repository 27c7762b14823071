"""Missing points: fill a few, and leave out a sensor that has too many."""

import numpy as np

from edge_agent.arrays import Bools, Floats


def gap_limits(points: int) -> tuple[int, int]:
    """The most points that may be missing in all, and at the window's end, where the signs are strongest."""
    return points // 5, points // 10


def usable(windows: Floats) -> Bools:
    """Which windows of (..., points) have few enough missing points; shape (...)."""
    in_all, at_end = gap_limits(windows.shape[-1])
    known = np.isfinite(windows)
    return np.asarray((known.sum(axis=-1) >= windows.shape[-1] - in_all) & known[..., -at_end - 1 :].any(axis=-1))


def fill_gaps(windows: Floats) -> Floats:
    """Fill usable windows, linearly inside and level at the ends, and make the others wholly NaN.

    Windows with nothing missing are returned as they are, not copied.
    """
    gappy = np.asarray(~np.isfinite(windows).all(axis=-1))
    if not gappy.any():
        return windows
    fillable = gappy & usable(windows)
    filled = np.where(gappy[..., None], np.nan, windows)
    filled[fillable] = _interpolate(windows[fillable])
    return filled


def _interpolate(rows: Floats) -> Floats:
    points = rows.shape[1]
    index, known = np.arange(points), np.isfinite(rows)
    before = np.maximum.accumulate(np.where(known, index, -1), axis=1)
    after = np.minimum.accumulate(np.where(known, index, points)[:, ::-1], axis=1)[:, ::-1]
    before, after = np.where(before < 0, after, before), np.where(after == points, before, after)
    left, right = np.take_along_axis(rows, before, axis=1), np.take_along_axis(rows, after, axis=1)
    return np.asarray(left + (right - left) * (index - before) / np.maximum(after - before, 1))
