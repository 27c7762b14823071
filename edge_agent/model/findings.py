"""What a fit found out beside its parameters: the evidence that an engineer weighs before trusting it."""

from typing import Literal

from pydantic import ConfigDict

from edge_agent.schema import Record

Role = Literal["selected", "redundant", "noise", "constant", "empty"]


class Description(Record):
    """A part of the manifest that cannot change a result, so that a reader may skip keys from a later release."""

    model_config = ConfigDict(extra="ignore")


class Candidate(Description):
    """The best model that the search found with one cluster count."""

    n_clusters: int
    criterion: float  # lower is better
    n_sensors: int
    close: bool = False  # a count that the data support nearly as well as the chosen one


class BudgetCost(Description):
    """What a limit on the number of sensors cost."""

    max_sensors: int
    sensors_wanted: int
    agreement: float  # the share of events that keep the cluster they have without the limit


class Search(Description):
    criterion: str  # its name, for people
    candidates: tuple[Candidate, ...]
    chosen: dict[str, float | int | str]  # the winning settings, such as lambda and gamma
    tried: tuple[int, ...] = ()  # the cluster counts that fits started from; some may have ended with fewer
    budget: BudgetCost | None = None
