"""The `[sparkplug]` section."""

from pydantic import Field, field_validator

from edge_agent.config.inputs import TemplateText
from edge_agent.config.sensors import Name, SensorMapping
from edge_agent.payloads.paths import Template


class SparkplugConfig(SensorMapping):
    groups: tuple[Name, ...] = ()
    """The Sparkplug groups to read, or `+` for all. With none, Sparkplug is off."""
    asset: TemplateText = "{device}"
    """From `{group}`, `{node}` and `{device}`. For a node's own metrics, the device is the node."""
    rebirth: bool = False
    """Ask a node for its names when they are not known. This writes to the equipment's command topic."""
    rebirth_interval_s: float = Field(default=60.0, ge=1, le=86400)
    """The least time between two requests to one node."""

    @field_validator("groups")
    @classmethod
    def _one_level_each(cls, groups: tuple[str, ...]) -> tuple[str, ...]:
        for group in groups:
            if group != "+" and (not group.isprintable() or set(group) & set("/+#")):
                raise ValueError(f'{group!r} is not a group; give its name, or "+" for all groups')
        return groups

    @field_validator("asset")
    @classmethod
    def _known_names(cls, template: str) -> str:
        if set(Template(template).names) - {"group", "node", "device"}:
            raise ValueError(f"{template!r} may use only {{group}}, {{node}} and {{device}}")
        return template
