"""The finding in plain words: how many kinds of event, how common, how sure, and what marks each out."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edge_agent.model.manifest import Manifest
from edge_agent.text import printable
from trainer.data.events import EventWindows
from trainer.report.habits import habit
from trainer.report.marks import Mark, find_marks
from trainer.report.study import Kind, Study
from trainer.report.wording import counted, listed, percent, shortened

FIRM, LIKELY = 0.85, 0.6  # stability: the mean overlap of a kind with its best match in a refit
FEW_EVENTS = 10  # a kind with fewer is tentative, however stable
SMALL_HISTORY = 50
CLEAR_CUT = 0.9
TERMINAL_WIDTH = 100

Trust = Literal["firm", "likely", "tentative", "untested"]


@dataclass(frozen=True)
class Portrait:
    kind: Kind
    share: float
    trust: Trust
    marks: list[Mark]
    remarks: list[str]

    def lines(self) -> Iterator[str]:
        name = f" ({shortened(self.kind.name)})" if self.kind.name else ""
        yield f"Kind {self.kind.id}{name}: {counted(self.kind.size, 'event')}, {percent(self.share)}, {self.trust}"
        yield from (f"  {line}" for line in [*self.marks, *self.remarks])


@dataclass(frozen=True)
class Finding:
    headline: str
    summary: str
    portraits: list[Portrait]  # commonest first; none where the events form a single group
    sureness: list[str]

    def __str__(self) -> str:
        """For a terminal: wrapped, and with nothing in a name that a terminal would obey."""
        kinds = [line for portrait in self.portraits for line in portrait.lines()]
        blocks = [[f"{self.headline}. {self.summary}"], kinds, [" ".join(self.sureness)]]
        return "\n\n".join("\n".join(map(_wrapped, block)) for block in blocks if block)


def describe(manifest: Manifest, data: EventWindows) -> Finding:
    """What a model says of the events that it was fitted to."""
    return conclude(Study(manifest, data))


def conclude(study: Study) -> Finding:
    events = counted(len(study.data), "event")
    if len(study.kinds) == 1:
        return _one_kind(study, events)
    marks = find_marks(study)
    portraits = [_portrait(study, kind, marks[kind.id]) for kind in sorted(study.kinds, key=lambda kind: -kind.size)]
    doubtful = sum(portrait.kind.size for portrait in portraits if portrait.trust == "tentative") > len(study.data) / 2
    headline = f"These {events} {'may fall' if doubtful else 'fall'} into {len(portraits)} kinds"
    summary = f"Each kind is a pattern in the {study.span} before the event. {_sensors_used(study)}"
    return Finding(headline, summary, portraits, list(_sureness(study, portraits)))


def _one_kind(study: Study, events: str) -> Finding:
    summary = f"The model watches {counted(len(study.selected), 'sensor')}, and flags a new event that is unlike these."
    if any(candidate.n_clusters > 1 for candidate in study.manifest.training.search.candidates):
        headline = f"These {events} do not fall into distinct kinds"
        summary = f"In the {study.span} before each event, the sensors show no separate patterns that recur. {summary}"
    else:
        headline = f"These {events} were taken as one kind"
    return Finding(headline, summary, [], list(_sureness(study, [])))


def _sensors_used(study: Study) -> str:
    n_selected, n_all = len(study.selected), len(study.manifest.sensors)
    if n_selected == n_all:
        return f"The model tells them apart by {f'all {n_all:,} sensors' if n_all > 1 else 'the one sensor'}."
    names = listed(shortened(study.data.sensors[sensor]) for sensor in study.ranked[: min(n_selected, 5)])
    lead_in = ":" if n_selected <= 5 else ", above all"
    return f"The model tells them apart by {n_selected:,} of the {n_all:,} sensors{lead_in} {names}."


def _portrait(study: Study, kind: Kind, marks: list[Mark]) -> Portrait:
    remarks = []
    if not marks and kind.size < FEW_EVENTS:
        remarks.append("There are too few of these to say what marks them out.")
    elif not marks:
        remarks.append("No one sensor clearly marks these out by its level, trend or roughness.")
    if where_or_when := habit(study, kind):
        remarks.append(where_or_when)
    return Portrait(kind, kind.size / len(study.data), _trust(kind), marks, remarks)


def _trust(kind: Kind) -> Trust:
    if kind.size < FEW_EVENTS:
        return "tentative"
    if kind.stability is None:
        return "untested"
    return "firm" if kind.stability >= FIRM else "likely" if kind.stability >= LIKELY else "tentative"


def _sureness(study: Study, portraits: list[Portrait]) -> Iterator[str]:
    search = study.manifest.training.search
    if portraits:
        yield from _stability(portraits)
        clear = float(np.mean(study.scores.probabilities.max(axis=1) >= CLEAR_CUT))
        yield f"The model is at least {CLEAR_CUT:.0%} sure of the kind for {percent(clear)} of the events."
    yield _other_counts(study)
    if len(study.data) < SMALL_HISTORY:
        yield f"{len(study.data)} events are a short history: more of them could change the answer."
    if (budget := search.budget) and budget.sensors_wanted > budget.max_sensors:
        yield (
            f"The model was limited to {counted(budget.max_sensors, 'sensor')} and would have used "
            f"{budget.sensors_wanted}; {percent(budget.agreement)} of the events get the same kind either way."
        )


def _stability(portraits: list[Portrait]) -> Iterator[str]:
    verdicts: dict[Trust, str] = {
        "firm": "firm: refits on resampled data group nearly the same events together.",
        "likely": "likely: found again in refits on resampled data, with some events changing sides.",
        "tentative": "tentative: too rare to rely on, or often lost in refits on resampled data.",
        "untested": "untested: there were no refits on resampled data to show what holds.",
    }
    for trust, verdict in verdicts.items():
        ids = sorted(portrait.kind.id for portrait in portraits if portrait.trust == trust)
        if len(ids) == len(portraits):
            yield f"Every kind is {verdict}"
        elif ids:
            yield f"Kinds {listed(ids)} are {verdict}" if len(ids) > 1 else f"Kind {ids[0]} is {verdict}"


def _other_counts(study: Study) -> str:
    chosen, candidates = len(study.kinds), study.manifest.training.search.candidates
    tried = sorted({chosen, *(candidate.n_clusters for candidate in candidates)})
    close = sorted({candidate.n_clusters for candidate in candidates if candidate.close} - {chosen})
    if len(tried) == 1:
        return "No other number of kinds was tried."
    if close:
        verdict = f"The data support {listed(close, 'or')} kind{'s' * (close != [1])} nearly as well as {chosen}."
    else:
        verdict = f"Of the {len(tried)} numbers of kinds tried, from {tried[0]} to {tried[-1]}, no other came close."
    return f"{verdict} No higher number was tried, so there may be more." if chosen == tried[-1] else verdict


def _wrapped(line: str) -> str:
    indent = "    " if line.startswith(" ") else ""
    return textwrap.fill(printable(line), TERMINAL_WIDTH, subsequent_indent=indent, break_on_hyphens=False)
