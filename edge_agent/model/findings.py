"""What a fit found out beside its parameters: the evidence that an engineer weighs before trusting it."""

from typing import Literal

from edge_agent.schema import Record

Role = Literal["selected", "redundant", "noise", "constant", "empty"]


class Candidate(Record):
    """The best model that the search found with one cluster count."""

    n_clusters: int
    criterion: float  # lower is better
    n_sensors: int
    close: bool = False  # a count that the data support nearly as well as the chosen one


class BudgetCost(Record):
    """What a limit on the number of sensors cost."""

    max_sensors: int
    sensors_wanted: int
    agreement: float  # the share of events that keep the cluster they have without the limit


class Search(Record):
    criterion: str  # its name, for people
    candidates: tuple[Candidate, ...]
    chosen: dict[str, float | int | str]  # the winning settings, such as lambda and gamma
    budget: BudgetCost | None = None
