"""What was missing from the data, and which events were left out."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from edge_agent.model.gaps import usable
from edge_agent.stream.event import Event
from trainer.report.study import Study


class Gaps(NamedTuple):
    """Sensors with the same amount missing, as when the whole log has a hole."""

    sensors: list[str]
    missing: float  # the share of each one's points
    n_unusable: int  # events in which each had too many missing to be used


@dataclass(frozen=True)
class Quality:
    missing: float  # the share of all points
    gaps: list[Gaps]  # worst first, of the sensors that have any
    n_degraded: int  # events that lack a selected sensor
    n_left_out: int
    left_out: list[tuple[str, list[Event]]]  # by reason, commonest first


def assess(study: Study, left_out: Sequence[tuple[Event, str]]) -> Quality:
    by_amount = defaultdict(list)
    for name, windows in zip(study.data.sensors, study.data.X.swapaxes(0, 1), strict=True):
        if missing := float(np.mean(~np.isfinite(windows))):
            by_amount[missing, int(np.sum(~usable(windows)))].append(name)
    gaps = [Gaps(names, *amount) for amount, names in by_amount.items()]
    by_reason = defaultdict(list)
    for event, reason in left_out:
        by_reason[reason].append(event)
    return Quality(
        missing=sum(gap.missing * len(gap.sensors) for gap in gaps) / len(study.data.sensors),
        gaps=sorted(gaps, key=lambda gap: -gap.missing),
        n_degraded=int(np.sum(~study.scores.usable.all(axis=1))),
        n_left_out=len(left_out),
        left_out=sorted(by_reason.items(), key=lambda group: -len(group[1])),
    )
