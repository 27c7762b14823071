"""The keys that turn a plant's own tags and units into the model's. `[[inputs]]` and `[sparkplug]` share them."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from edge_agent.schema import Record


def _dotted(table: Any) -> Any:
    """TOML reads the unquoted key `ENERGY.Power` as a table in a table; here it is one name."""
    if not isinstance(table, dict):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{inner}": leaf for inner, leaf in _dotted(value).items()}
        else:
            flat[key] = value
    return flat


Dotted = BeforeValidator(_dotted)
Name = Annotated[str, Field(min_length=1)]


class SensorMapping(Record):
    only: tuple[str, ...] = ()
    """If given, the tags to keep, as they are sent; `*` stands for any text."""
    exclude: tuple[str, ...] = ()
    """Tags to drop, likewise."""
    rename: Annotated[dict[str, Name], Dotted] = Field(default_factory=dict)
    """From the tag as it is sent to the sensor's name."""
    scale: Annotated[dict[str, float], Dotted] = Field(default_factory=dict)
    """A sensor's value is `sent * scale + offset`."""
    offset: Annotated[dict[str, float], Dotted] = Field(default_factory=dict)
    words: dict[str, Annotated[float, Field(allow_inf_nan=True)]] = Field(default_factory=dict)
    """Numbers for values that are sent as words, in any case; `nan` for a word that means missing."""
