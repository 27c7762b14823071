"""Events worth looking up: the most typical of each kind, and the most unusual of all."""

from dataclasses import dataclass

import numpy as np

from edge_agent.arrays import Floats
from edge_agent.model.scoring import NO_CLUSTER
from edge_agent.stream.event import Event
from trainer.report.charts.curves import SensorChart, sensor_chart
from trainer.report.study import Kind, Study

N_TYPICAL = 3
N_UNUSUAL = 6


@dataclass(frozen=True)
class Oddity:
    event: Event
    kind: Kind
    novelty_p: float
    novel: bool
    chart: SensorChart  # of the sensor that the model finds strangest
    curve: Floats


def typical(study: Study, kind: Kind) -> list[Event]:
    """Densities over different sets of sensors cannot be compared, so the most complete events come first."""
    scores = study.scores
    order = np.lexsort((-scores.log_density[kind.rows], -scores.usable[kind.rows].sum(axis=1), scores.novel[kind.rows]))
    return [study.data.events[row] for row in kind.rows[order[:N_TYPICAL]]]


def unusual(study: Study) -> list[Oddity]:
    scores, kinds = study.scores, {kind.id: kind for kind in study.kinds}
    order = np.lexsort((scores.log_density, scores.novelty_p))
    oddities = []
    for row in order[scores.label[order] != NO_CLUSTER][:N_UNUSUAL]:
        kind = kinds[scores.label[row]]
        sensor = study.selected[np.where(scores.usable[row], scores.unusual[row], -1).argmax()]
        if chart := sensor_chart(study, sensor):
            curve, bundle = study.curves(sensor)[row, chart.columns], chart.bundles[kind.id]
            chart = chart.zoomed(curve, bundle.low, bundle.high)
            event, novelty_p, novel = study.data.events[row], float(scores.novelty_p[row]), bool(scores.novel[row])
            oddities.append(Oddity(event, kind, novelty_p, novel, chart, curve))
    return oddities
