"""Windows with known answers. They show that this machine, with its libraries, scores as the trainer did."""

from collections.abc import Sequence

import numpy as np

from edge_agent.errors import ModelError
from edge_agent.model.findings import Description
from edge_agent.model.scoring import Scorer

TOLERANCE = 1e-6


class SelfTest(Description):
    about: str
    window: tuple[tuple[float | None, ...], ...]  # (S, P) in raw units; null is a missing point
    label: int
    probabilities: tuple[float, ...]
    novelty_p: float


def run_self_tests(scorer: Scorer, tests: Sequence[SelfTest], cluster_ids: Sequence[int]) -> None:
    scores = scorer.score(np.array([test.window for test in tests], dtype=np.float64))
    for row, test in enumerate(tests):
        label, chance = int(scores.label[row]), dict(zip(cluster_ids, test.probabilities, strict=True))
        # Between clusters that tie, rounding may choose either.
        if label != test.label and not abs(chance.get(label, np.nan) - chance.get(test.label, np.nan)) <= TOLERANCE:
            raise ModelError(f"the self-test {test.about!r} gives cluster {label}, not {test.label}")
        for name in ("probabilities", "novelty_p"):
            error = np.abs(getattr(scores, name)[row] - getattr(test, name)).max()
            if not error <= TOLERANCE:
                raise ModelError(f"the self-test {test.about!r} is off by {error:.2g} in {name}")
