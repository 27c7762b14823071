"""The things an engineer would say of a curve, each measured in the sensor's own units, and how to say them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from edge_agent.arrays import Floats
from trainer.report.wording import figure

MOST = 0.8  # the share of a kind's events that must move one way before the kind is said to
NOTICEABLE = 1.25  # the least ratio between two amounts of unrest that is worth a sentence
MOVES = {1: "rises", -1: "falls"}


@dataclass(frozen=True)
class Contrast:
    """One trait of one sensor, in a kind and in the kinds that all lie to one side of it."""

    own: Floats
    others: list[Floats]
    above: bool
    least: float  # a smaller movement is none
    whom: str  # such as "the other kinds"
    unit: str  # empty, or with a leading space

    def heading(self, changes: Floats) -> int:
        """1 where most of the events rise, -1 where most fall, and otherwise 0."""
        return int(np.mean(changes > self.least) >= MOST) - int(np.mean(changes < -self.least) >= MOST)

    def against(self) -> str:
        own, others = float(np.median(self.own)), [float(np.median(values)) for values in self.others]
        step = min(abs(own - other) for other in others) / 5
        lowest, highest = figure(min(others), step), figure(max(others), step)
        theirs = lowest if lowest == highest else f"{lowest} to {highest}"
        return f"about {figure(own, step)}{self.unit}, against {theirs}"

    def amount(self) -> str:
        size = abs(float(np.median(self.own)))
        return f"by about {figure(size, size / 10)}{self.unit}"


Words = tuple[str, str]
"""A claim that follows the sensor's name, and the rest of the sentence from its first comma or colon."""


@dataclass(frozen=True)
class Trait:
    measure: Callable[[Floats], Floats]  # (events, points) to (events,)
    say: Callable[[Contrast], Words | None]  # None where the plain words would not be true
    plainness: float  # of two traits that part the kinds about as well, the plainer is told


def _start_middle_end(curves: Floats) -> tuple[Floats, Floats, Floats]:
    points = curves.shape[1]
    edge, third = max(points // 10, 1), points // 3
    return curves[:, :edge].mean(axis=1), curves[:, third:-third].mean(axis=1), curves[:, -edge:].mean(axis=1)


def _level(curves: Floats) -> Floats:
    return np.asarray(curves.mean(axis=1))


def _end(curves: Floats) -> Floats:
    return _start_middle_end(curves)[2]


def _change(curves: Floats) -> Floats:
    start, _, end = _start_middle_end(curves)
    return end - start


def _peak(curves: Floats) -> Floats:
    start, middle, end = _start_middle_end(curves)
    return np.asarray(np.maximum(middle - np.maximum(start, end), 0))


def _dip(curves: Floats) -> Floats:
    return _peak(-curves)


def _jitter(curves: Floats) -> Floats:
    """How far a reading lies from the midpoint of its neighbours. The largest few are dropped: a step is not rough."""
    offsets = np.sort(np.abs(np.diff(curves, n=2, axis=1)), axis=1) / 2
    return np.asarray(offsets[:, : max(offsets.shape[1] * 5 // 6, 1)].mean(axis=1))


def _swing(curves: Floats) -> Floats:
    """Movement that is undone again: half of the range, beyond what the net change explains."""
    return np.asarray((np.ptp(curves, axis=1) - np.abs(curves[:, -1] - curves[:, 0])) / 2)


def _say_height(verb: str, contrast: Contrast) -> Words:
    return f"{verb} {'higher' if contrast.above else 'lower'} than in {contrast.whom}", f": {contrast.against()}"


def _say_change(contrast: Contrast) -> Words | None:
    own, theirs = contrast.heading(contrast.own), {contrast.heading(values) for values in contrast.others}
    if own:
        unlike = "unlike" if own not in theirs else "more than" if contrast.above == (own > 0) else "less than"
        return f"{MOVES[own]} {contrast.amount()}", f", {unlike} in {contrast.whom}"
    if theirs == {-1 if contrast.above else 1}:
        return "has no consistent trend", f", while it {MOVES[theirs.pop()]} in {contrast.whom}"
    return None


def _say_bend(verb: str, contrast: Contrast) -> Words | None:
    if not contrast.above or contrast.heading(contrast.own) <= 0:
        return None
    shared = any(contrast.heading(values) > 0 for values in contrast.others)
    return verb.format(contrast.amount()), f", {'more than' if shared else 'unlike'} in {contrast.whom}"


def _say_unrest(more: str, less: str, noun: str, contrast: Contrast) -> Words | None:
    own, others = np.median(contrast.own), [np.median(values) for values in contrast.others]
    if not (own > NOTICEABLE * max(others) if contrast.above else own * NOTICEABLE < min(others)):
        return None
    return f"{more if contrast.above else less} than in {contrast.whom}", f": {noun} of {contrast.against()}"


TRAITS = (
    Trait(_change, _say_change, 1.5),
    Trait(_level, partial(_say_height, "is"), 1.0),
    Trait(_jitter, partial(_say_unrest, "is rougher", "is smoother", "a jitter"), 1.0),
    Trait(_peak, partial(_say_bend, "rises {} and comes back"), 1.0),
    Trait(_dip, partial(_say_bend, "dips {} and recovers"), 1.0),
    Trait(_end, partial(_say_height, "ends"), 0.6),
    Trait(_swing, partial(_say_unrest, "swings more", "swings less", "a swing"), 0.5),
)
