"""Progress bars, on standard error, for the steps that prove long."""

from collections.abc import Iterable, Sequence
from typing import Any

from tqdm import tqdm

DELAY_S = 2.0


def over_sensors(label: str, sensors: Sequence[str], shown: bool) -> Iterable[str]:
    bar: Iterable[str] = tqdm(sensors, desc=label, unit=" sensors", delay=DELAY_S, leave=False, disable=not shown)
    return bar


def over_bytes(label: str, total: int, shown: bool) -> Any:
    return tqdm(desc=label, total=total, unit="B", unit_scale=True, delay=DELAY_S, leave=False, disable=not shown)
