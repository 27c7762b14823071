"""The whole of the agent's settings, laid out as in `agent.toml`."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from edge_agent.config.broker import BrokerConfig
from edge_agent.config.inputs import DEFAULT_EVENTS, DEFAULT_INPUTS, EventConfig, InputConfig
from edge_agent.config.limits import LimitsConfig
from edge_agent.config.metrics import MetricsConfig
from edge_agent.config.sparkplug import SparkplugConfig
from edge_agent.config.store import StoreConfig
from edge_agent.config.time import TimeConfig
from edge_agent.config.topics import TopicsConfig
from edge_agent.config.triggers import TriggerConfig
from edge_agent.config.updates import UpdatesConfig
from edge_agent.config.window import WindowConfig
from edge_agent.payloads.patterns import TopicPattern
from edge_agent.schema import Record

LogLevel = Annotated[Literal["debug", "info", "warning", "error"], BeforeValidator(lambda level: str(level).lower())]


class Config(Record):
    id: str | None = Field(default=None, min_length=1, max_length=100)
    """This agent's name. If not given, one is made at the first start and kept in the state folder."""
    model: Path | None = None
    """The model file. Without a model the agent only records."""
    state_dir: Path | None = None
    """Where the agent keeps all that must survive a restart."""
    backend: Literal["auto", "onnx", "numpy"] = "auto"
    """What scores the model. `auto` is onnxruntime where that is installed; `numpy` needs less memory."""
    log_level: LogLevel = "info"

    broker: BrokerConfig = Field(default_factory=BrokerConfig)
    inputs: tuple[InputConfig, ...] = DEFAULT_INPUTS
    events: tuple[EventConfig, ...] = DEFAULT_EVENTS
    triggers: tuple[TriggerConfig, ...] = ()
    sparkplug: SparkplugConfig = SparkplugConfig()
    time: TimeConfig = TimeConfig()
    topics: TopicsConfig = TopicsConfig()
    window: WindowConfig = WindowConfig()
    store: StoreConfig = StoreConfig()
    limits: LimitsConfig = LimitsConfig()
    updates: UpdatesConfig = Field(default_factory=UpdatesConfig)
    metrics: MetricsConfig = MetricsConfig()

    @model_validator(mode="after")
    def _reads_something_but_not_itself(self) -> Self:
        if not self.inputs and not self.sparkplug.groups:
            raise ValueError("there is no source of samples; add an [[inputs]] entry or sparkplug.groups")
        for source in (*self.inputs, *self.events):
            for key, template in self.topics:
                if TopicPattern(template).match(TopicPattern(source.topic).filter) is not None:
                    raise ValueError(f"topics.{key} = {template!r} would publish over {source.topic!r}; change either")
        return self
