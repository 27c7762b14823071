"""Which sensors are drawn, and in how much detail, so that the file stays small whatever the size of the plant."""

from dataclasses import dataclass

from edge_agent.model.manifest import Sensor
from trainer.report.charts.curves import MAX_POINTS, SensorChart, sensor_chart
from trainer.report.study import Study

# Upper estimates of the markup, in bytes.
FRAME_BYTES = 1300
PATH_BYTES = 30
POINT_BYTES = 5.5

FEWEST_CURVES = 6


@dataclass(frozen=True)
class Exhibit:
    sensor: Sensor
    index: int
    chart: SensorChart
    detailed: bool  # with a panel for each kind, beside the one of all the means


@dataclass(frozen=True)
class Gallery:
    exhibits: list[Exhibit]
    curves: int  # the most that a panel shows
    n_undrawn: int  # for want of room


def hang(study: Study, sensors: list[int], most_curves: int, budget_bytes: int) -> Gallery:
    """Draw `sensors` within a budget: first fewer curves, then only means for the later ones, then not all of them."""
    n_kinds = len(study.kinds)
    curve_bytes = PATH_BYTES + POINT_BYTES * min(study.manifest.window.points, MAX_POINTS)
    means_bytes = FRAME_BYTES + n_kinds * (curve_bytes + 3 * PATH_BYTES)
    empty_panels_bytes = n_kinds * (FRAME_BYTES + 3 * curve_bytes)

    drawn = sensors[: max(int(0.6 * budget_bytes / means_bytes), 1)]
    spare_bytes = budget_bytes - len(drawn) * means_bytes
    fitting = (spare_bytes / max(len(drawn), 1) - empty_panels_bytes) / (n_kinds * curve_bytes)
    curves = min(max(int(fitting), FEWEST_CURVES), most_curves)
    n_detailed = spare_bytes // (empty_panels_bytes + n_kinds * curves * curve_bytes)
    exhibits = [
        Exhibit(study.manifest.sensors[sensor], sensor, chart, rank < n_detailed)
        for rank, sensor in enumerate(drawn)
        if (chart := sensor_chart(study, sensor))
    ]
    return Gallery(exhibits, curves, len(sensors) - len(drawn))
