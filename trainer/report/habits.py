"""Where and when a kind occurs. One that keeps to an asset or to a period may be a way of running, and no fault."""

from collections import Counter, defaultdict

import numpy as np
from scipy.stats import binom

from trainer.report.study import Kind, Study
from trainer.report.wording import percent, shortened

CHANCE = 0.001
ONE_ASSET = 0.9
SPELLS = 0.4  # how far from chance to certainty the repeats must go


def habit(study: Study, kind: Kind) -> str | None:
    return _on_one_asset(study, kind) or _in_spells(study, kind) if kind.size > 1 else None


def by_asset(study: Study) -> list[tuple[str, Counter[int]]]:
    """Each asset's count of each kind, busiest first; nothing if there is one asset, or one event to an asset."""
    counts: dict[str, Counter[int]] = defaultdict(Counter)
    for event, label in zip(study.data.events, study.scores.label.tolist(), strict=True):
        counts[event.asset][label] += 1
    return sorted(counts.items(), key=lambda item: -item[1].total()) if 1 < len(counts) < len(study.data) else []


def _on_one_asset(study: Study, kind: Kind) -> str | None:
    events = study.data.events
    [(asset, count)] = Counter(events[row].asset for row in kind.rows).most_common(1)
    overall = sum(event.asset == asset for event in events) / len(events)
    if count < ONE_ASSET * kind.size or overall >= ONE_ASSET or binom.sf(count - 1, kind.size, overall) > CHANCE:
        return None
    return (
        f"{percent(count / kind.size)} of these are on {shortened(asset)}, which has {percent(overall)} of all events."
    )


def _in_spells(study: Study, kind: Kind) -> str | None:
    if not study.data.timed:
        return None
    repeats, tries = int(np.sum(np.diff(kind.rows) == 1)), int(np.sum(kind.rows > 0))
    expected = (kind.size - 1) / (len(study.data) - 1)
    if repeats / tries <= expected + SPELLS * (1 - expected) or binom.sf(repeats - 1, tries, expected) > CHANCE:
        return None
    return (
        f"Comes in spells: {percent(repeats / tries)} of these follow another of the same kind, "
        f"where chance would give {percent(expected)}."
    )
