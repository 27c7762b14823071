"""A `[[triggers]]` entry: events that the agent finds in a sensor's own values."""

from fnmatch import fnmatchcase
from typing import Self

from pydantic import Field, model_validator

from edge_agent.schema import Record
from edge_agent.stream.rules import Rule, flag_rule, parse_rule


class TriggerConfig(Record):
    flag: str | None = Field(default=None, min_length=1)
    """A sensor whose every change from zero or false is an event."""
    when: str | None = None
    """A rule such as `pressure < 2.5`."""
    hysteresis: float = Field(default=0.0, ge=0)
    holdoff_s: float = Field(default=0.0, ge=0, le=1e9)
    assets: tuple[str, ...] = ("*",)
    """The assets to watch; `*` stands for any text."""

    @model_validator(mode="after")
    def _one_usable_rule(self) -> Self:
        if (self.flag is None) == (self.when is None):
            raise ValueError('give either flag = "SENSOR" or when = "SENSOR < NUMBER"')
        if self.hysteresis and self.rule.hysteresis == 0:
            raise ValueError('a flag has no hysteresis; use when = "SENSOR > NUMBER"')
        _ = self.rule
        return self

    @property
    def rule(self) -> Rule:
        if self.flag is not None:
            return flag_rule(self.flag, self.holdoff_s)
        return parse_rule(self.when or "", self.hysteresis, self.holdoff_s)

    def applies_to(self, asset: str) -> bool:
        return any(asset == pattern or fnmatchcase(asset, pattern) for pattern in self.assets)
