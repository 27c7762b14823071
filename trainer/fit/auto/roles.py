"""What to tell an engineer about each sensor."""

import numpy as np

from edge_agent.arrays import Bools, Floats, Ints
from trainer.fit.auto.features import Description
from trainer.fit.auto.relevance import COPY
from trainer.fit.outcome import SensorVerdict

MOST_STAND_INS = 3
NEARLY_AS_ALIKE = 0.9


def verdicts(
    description: Description, selected: Ints, differs: Bools, importance: Floats, alike: Floats
) -> tuple[SensorVerdict, ...]:
    """One for each input sensor. The arrays are indexed by the described sensors."""
    decomposition, inputs = description.decomposition, description.sensors
    explained = decomposition.explained(description.n_components)
    found = [SensorVerdict("constant" if constant else "empty") for constant in decomposition.constant]
    for sensor, place in enumerate(inputs):
        facts = {"importance": float(importance[sensor]), "variance_explained": float(explained[place])}
        if sensor in selected:
            found[place] = SensorVerdict("selected", redundant_with=(), **facts)
        elif differs[sensor] or alike[sensor, selected].max() >= COPY:
            stand_ins = inputs[selected[_most_alike(alike[sensor, selected])]]
            found[place] = SensorVerdict("redundant", redundant_with=tuple(stand_ins.tolist()), **facts)
        else:
            found[place] = SensorVerdict("noise", redundant_with=(), **facts)
    return tuple(found)


def _most_alike(alike: Floats) -> Ints:
    order = np.argsort(-alike, kind="stable")[:MOST_STAND_INS]
    return order[alike[order] >= (COPY if alike.max() >= COPY else NEARLY_AS_ALIKE * alike.max())]
