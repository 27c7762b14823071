"""What marks each kind out. A kind is compared with each other kind in turn, never with their blend.

Against the blend, a kind in the middle would be called high merely because the low kind is the commonest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from edge_agent.arrays import Floats, Ints
from trainer.report.study import Kind, Study, evenly, present, standardised
from trainer.report.traits import TRAITS, Contrast, Trait
from trainer.report.wording import listed, shortened

MAX_MARKS = 3
MAX_SENSORS = 40  # the most important ones; the more that are searched, the more evidence each mark needs
MAX_NAMED_KINDS = 5
SPARE_SENSOR = 0.4  # the weight of a mark on a sensor that the model does without
SAMPLE = 500  # events, for a sensor's usual range and its likeness to others
COPY = 0.95  # correlation
LEAST_GAP = 0.005  # of the sensor's usual range
WINS = 0.8  # of all pairs of events, one from each of two kinds, the share in which a claim must hold
CHANCE = 0.025  # of a claim on any selected sensor about two kinds that do not differ; and as much on the others


@dataclass(frozen=True)
class Mark:
    sensor: int
    name: str
    claim: str
    detail: str
    apart_from: frozenset[int]  # the ids of the kinds that the claim is about
    strength: float

    def __str__(self) -> str:
        return f"{self.name} {self.claim}{self.detail}."


class Bar(NamedTuple):
    """What a difference must clear."""

    z: float
    gap: float  # in the sensor's units


def find_marks(study: Study) -> dict[int, list[Mark]]:
    """For each kind's id, the few statements that best tell it from the rest; none where the data support none."""
    found: dict[int, list[Mark]] = {kind.id: [] for kind in study.kinds}
    # The model keeps as few sensors as it can, and the plainest sign of a kind may be on one that it can spare.
    sensors = study.ranked[:MAX_SENSORS]
    for sensor in sensors:
        curves = study.curves(sensor)
        rows = {kind: usable for kind in study.kinds if len(usable := present(curves, kind.rows))}
        if len(rows) < 2:
            continue
        n_searched = min(len(study.selected), len(sensors)) if sensor in study.selected else len(sensors)
        bar = _bar(curves[np.concatenate(list(rows.values()))], n_searched)
        for trait in TRAITS:
            values = trait.measure(curves)
            groups = {kind: np.sort(values[usable]) for kind, usable in rows.items()}
            for kind, mark in _marks_of(study, sensor, trait, groups, bar):
                found[kind.id].append(mark)
    copies = _copies(study, sensors)
    return {id_: _choose(marks, copies) for id_, marks in found.items()}


def _bar(curves: Floats, n_searched: int) -> Bar:
    """Ranks alone would make a finding of a sensor's last digit, or of rounding error."""
    low, high = np.quantile(curves[evenly(len(curves), SAMPLE)], (0.05, 0.95))
    z = NormalDist().inv_cdf(1 - CHANCE / (2 * n_searched * len(TRAITS)))
    return Bar(z, max(LEAST_GAP * (high - low), 1e-12 * abs(high)))


def _marks_of(
    study: Study, sensor: int, trait: Trait, groups: dict[Kind, Floats], bar: Bar
) -> Iterator[tuple[Kind, Mark]]:
    kinds, values = list(groups), list(groups.values())
    sides, gaps = _compare(values, bar)
    name, unit = shortened(study.data.sensors[sensor]), f" {shortened(study.unit(sensor))}".rstrip()
    weight = trait.plainness * (1.0 if sensor in study.selected else SPARE_SENSOR)
    for own, kind in enumerate(kinds):
        for side in (1, -1):
            beyond = np.flatnonzero(sides[own] == side)
            if not len(beyond):
                continue
            ids = [kinds[other].id for other in beyond]
            whom = _whom(ids, len(study.kinds) - 1)
            contrast = Contrast(values[own], [values[other] for other in beyond], side > 0, bar.gap, whom, unit)
            if words := trait.say(contrast):
                yield kind, Mark(sensor, name, *words, frozenset(ids), weight * gaps[own, beyond].min())


def _compare(groups: list[Floats], bar: Bar) -> tuple[Ints, Floats]:
    """For each pair of sorted groups: the side that the first clearly lies on (1, -1 or 0), and the gap in spreads.

    The side is a Mann-Whitney test, which a glitch cannot sway, that must also show a large effect.
    """
    sizes = np.array([len(group) for group in groups])
    pooled, starts = np.concatenate(groups), np.cumsum(sizes) - sizes
    beaten = [np.searchsorted(group, pooled, "left") + np.searchsorted(group, pooled, "right") for group in groups]
    pairs = np.outer(sizes, sizes)
    lead = np.add.reduceat(np.transpose(beaten), starts) / (2 * pairs) - 0.5
    by_chance = bar.z * np.sqrt((np.add.outer(sizes, sizes) + 1) / (12 * pairs))

    low, middle, high = np.transpose(
        [group[[len(group) // 6, len(group) // 2, -1 - len(group) // 6]] for group in groups]
    )
    distance = np.abs(np.subtract.outer(middle, middle))
    spread = np.maximum(np.add.outer(high - low, high - low), distance / 100)
    clear = (np.abs(lead) >= np.maximum(WINS - 0.5, by_chance)) & (distance > bar.gap)
    return np.sign(lead).astype(np.int64) * clear, distance / np.where(spread > 0, spread, 1.0)


def _whom(ids: list[int], n_others: int) -> str:
    if len(ids) == n_others:
        return "the other kinds" if n_others > 1 else "the other kind"
    if len(ids) > MAX_NAMED_KINDS:
        return f"{len(ids)} of the other kinds"
    return f"kind{'s' * (len(ids) > 1)} {listed(ids)}"


def _copies(study: Study, sensors: list[int]) -> dict[int, set[int]]:
    """For each sensor, itself and those that read much the same, so that nothing is said twice."""
    readings = study.data.X[evenly(len(study.data), SAMPLE)[:, None], sensors].swapaxes(0, 1).reshape(len(sensors), -1)
    standard = standardised(readings.T)
    alike = np.abs(standard.T @ standard) >= COPY * len(standard)
    return {sensor: {sensor, *compress(sensors, row)} for sensor, row in zip(sensors, alike, strict=True)}


def _choose(marks: list[Mark], copies: dict[int, set[int]]) -> list[Mark]:
    """First what tells the kind from the most others not yet told apart; then fresh sensors that tell it from those."""
    chosen: list[Mark] = []
    told: set[int] = set()
    used: set[int] = set()
    while marks and len(chosen) < MAX_MARKS:
        best = max(marks, key=lambda mark: (len(mark.apart_from - told), len(mark.apart_from), mark.strength))
        chosen.append(best)
        told |= best.apart_from
        used |= copies[best.sensor]
        marks = [m for m in marks if m.apart_from - told or (m.apart_from == told and m.sensor not in used)]
    return chosen
