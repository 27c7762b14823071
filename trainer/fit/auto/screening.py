"""Find the sensors in which the events fall into groups, before looking closely at the groups.

Among many sensors of noise, or a drift that several share, distances over all sensors show nothing. So the search
also starts from the single sensors with the clearest gaps. From each start it alternates: cluster on these sensors,
then take the sensors that differ between those clusters.
"""

from dataclasses import dataclass, replace

import numpy as np

from edge_agent.arrays import Ints
from trainer.fit.auto.features import Features
from trainer.fit.auto.relevance import Contrast
from trainer.fit.auto.separation import DISTINCT, find_gaps
from trainer.fit.auto.view import View, best_of, most_clusters

COUNTS = (2, 3, 4, 6, 9, 12)  # a few are enough, as clusters that do not stand apart are joined
SINGLE_STARTS = 3
HINT = -0.5  # a gap need not be proof to be worth following
SUBSTANTIAL = 0.1  # modularity; groups that barely stand apart must be large, or they are the tail of one group
ROUNDS = 2
SAME_SET = 0.8  # Jaccard overlap


@dataclass(frozen=True)
class Lead:
    sensors: Ints
    distinct: bool  # whether its clusters stand apart with room to spare
    gain: float  # penalized likelihood, summed over the sensors


def screen(features: Features, contrast: Contrast, seed: int) -> Lead:
    """The best supported set of sensors. Its gain is 0 if no set shows groups."""
    # A switch always has a gap. So it leads only if no measurement shows groups, and another sensor agrees with it.
    switches = features.few_levels & ~features.few_levels.all()
    measured = np.flatnonzero(~switches)
    leads = _leads(features, contrast, [measured, *_single_starts(features, contrast, measured)], seed)
    # Of many sensors, one will show a faint gap by chance.
    leads = [lead for lead in leads if lead.distinct or len(lead.sensors) > 1 or len(measured) == 1]
    if not leads and switches.any():
        starts = _single_starts(features, contrast, np.flatnonzero(switches))
        leads = _leads(features, contrast, [start for start in starts if len(start) > 1], seed)
    return max(leads, key=lambda lead: (lead.distinct, lead.gain), default=Lead(measured, False, 0.0))


def _leads(features: Features, contrast: Contrast, starts: list[Ints], seed: int) -> list[Lead]:
    """Where each start ends up. A lead stands only if its own sensors show groups, without those that suggested it."""
    tried = list[tuple[Ints, Lead | None]]()

    def look_at(sensors: Ints) -> Lead | None:
        for earlier, lead in tried:
            if _overlap(sensors, earlier) >= SAME_SET:
                return lead
        tried.append((sensors, _follow(View(features.of_sensors(sensors), max(COUNTS), seed), contrast)))
        return tried[-1][1]

    leads: list[Lead] = []
    for start in starts:
        if any(lead.distinct and np.isin(start, lead.sensors).mean() >= SAME_SET for lead in leads):
            continue
        sensors, lead = start, look_at(start)
        for _ in range(ROUNDS):
            if lead is None:
                break
            following = look_at(lead.sensors)
            if lead.distinct and not (following and following.distinct):
                lead = replace(lead, sensors=sensors)  # the sensors that it brought in drown what it saw
                break
            sensors, lead = lead.sensors, following
        leads += [lead] if lead else []
    return leads


def _single_starts(features: Features, contrast: Contrast, sensors: Ints) -> list[Ints]:
    """For each of the sensors with the clearest gaps: itself, and the sensors that differ across its gap."""
    columns = features.values[:, sensors].reshape(len(features.values), -1)
    gaps = find_gaps(columns)
    margins = gaps.margins.reshape(len(sensors), -1)
    starts = []
    for place in np.argsort(-margins.max(axis=1), kind="stable")[:SINGLE_STARTS]:
        column = place * margins.shape[1] + margins[place].argmax()
        if gaps.margins[column] > HINT:
            sides = np.where(np.isnan(columns[:, column]), -1, columns[:, column] > gaps.thresholds[column])
            starts.append(np.union1d(np.flatnonzero(contrast.gains(sides) > 0), sensors[place]))
    return starts


def _follow(view: View, contrast: Contrast) -> Lead | None:
    cuts = [view.cut(count, 0) for count in COUNTS if count <= most_clusters(len(view.points))]
    for least_margin, least_modularity in ((DISTINCT, -np.inf), (0.0, SUBSTANTIAL)):
        partition = best_of([view.cut(1, 0), *(view.merged(cut, least_margin) for cut in cuts)])
        if partition.n_clusters > 1 and partition.modularity > least_modularity:
            gains = contrast.gains(view.of_all_events(partition.labels))
            sensors = np.flatnonzero(gains > 0)
            return Lead(sensors, least_margin > 0, float(gains[sensors].sum())) if len(sensors) else None
    return None


def _overlap(first: Ints, second: Ints) -> float:
    return len(np.intersect1d(first, second)) / len(np.union1d(first, second))
