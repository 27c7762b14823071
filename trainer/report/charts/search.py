"""How well each number of kinds scored in the model search."""

from dataclasses import dataclass

from edge_agent.model.findings import Candidate, Search
from trainer.report.wording import figure


@dataclass(frozen=True)
class Standing:
    candidate: Candidate
    score: str
    length: float  # of its bar, in percent: 100 for the lowest criterion


def standings(search: Search) -> list[Standing]:
    criteria = [candidate.criterion for candidate in search.candidates]
    best, worst = min(criteria, default=0.0), max(criteria, default=0.0)
    spread = worst - best or 1.0
    return [
        Standing(
            candidate,
            score=figure(candidate.criterion, spread / 500),
            length=round(100 - 97 * (candidate.criterion - best) / spread, 1),
        )
        for candidate in sorted(search.candidates, key=lambda candidate: candidate.n_clusters)
    ]
