import re
from datetime import UTC, datetime
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import silhouette_score

from tests.support.reports import distinct_windows, fitted
from trainer.report import palette
from trainer.report.charts.axes import Scale, countdown
from trainer.report.charts.curves import HEIGHT, sensor_chart
from trainer.report.charts.eventmap import MAX_EVENTS, event_map, flatten
from trainer.report.charts.timeline import calendar_ticks, timeline
from trainer.report.examples import typical, unusual
from trainer.report.study import Study
from trainer.report.wording import figure, percent


def read_off(chart, path):
    """A drawn line's points, in periods and in the units of its axis labels, as a reader would take them."""
    x, y = np.cumsum(np.reshape([int(number) for number in re.findall(r"-?\d+", path)], (-1, 2)), axis=0).T
    heights, values = zip(*((tick.at, float(tick.label.replace(",", ""))) for tick in chart.ticks), strict=True)
    return x, np.polyval(np.polyfit(heights, values, 1), 100 * y / HEIGHT)


@pytest.mark.parametrize("points", [3, 30, 500])
def test_a_drawn_mean_reads_back_as_the_kinds_mean_in_the_sensors_units(points):
    X, labels = distinct_windows(points=points)
    X = 1e7 + 50 * X
    chart = sensor_chart(Study(*fitted(X, labels, ids=(5, 9, 1))), 1)
    x, values = read_off(chart, chart.line(chart.bundles[9].mean))
    assert (x[0], x[-1], chart.width) == (0, points - 1, points)
    np.testing.assert_allclose(values, X[labels == 1, 1].mean(axis=0)[x], atol=1.5, rtol=0)


def test_a_glitch_does_not_flatten_the_chart():
    X, labels = distinct_windows()
    X[0, 3, 7] = 1e9
    scale = sensor_chart(Study(*fitted(X, labels)), 3).scale
    assert 8 < scale.low < scale.high < 12


@given(st.floats(-1e15, 1e15), st.floats(0, 1e15))
def test_any_range_gets_a_few_distinct_labels_inside_it(low, size):
    ticks = Scale.around(low, low + size).ticks()
    assert 2 <= len({tick.label for tick in ticks}) == len(ticks) <= 6
    assert all(-0.2 <= tick.at <= 100.2 for tick in ticks)


@pytest.mark.parametrize(
    ("points", "period_s", "ticks"),
    [
        (30, 0.5, [(0, "-15 s"), (33.3, "-10"), (66.7, "-5"), (100, "0")]),
        (30, 120, [(0, "-60 min"), (33.3, "-40"), (66.7, "-20"), (100, "0")]),
        (25, None, [(20, "-20"), (60, "-10"), (100, "0")]),
    ],
)
def test_time_counts_down_to_the_event(points, period_s, ticks):
    assert countdown(points, period_s) == ticks


@pytest.mark.parametrize(
    ("days", "first"),
    [(0.001, "06:00:00"), (0.1, "06:00"), (2, "12:00"), (20, "5 May"), (300, "Jul 1999"), (9000, "2000")],
)
def test_the_calendar_has_a_few_round_labels_at_any_span(days, first):
    start = datetime(1999, 5, 1, 6, tzinfo=UTC).timestamp()
    ticks = calendar_ticks(Scale(start, start + days * 86400))
    assert ticks[0].label == first
    assert 2 <= len(ticks) <= 6


@pytest.mark.parametrize("timed", [True, False])
def test_the_timeline_counts_each_event_once_in_its_place(timed):
    X, labels = distinct_windows()
    order = np.argsort(labels)
    lanes = timeline(Study(*fitted(X[order], labels[order], timed=timed)), []).lanes
    bars = [np.array(re.findall(r"M(\d+)\.1 0h\.8v-(\d+)", lane), dtype=int) for lane in lanes.values()]
    assert [lane[:, 1].sum() for lane in bars] == [60, 40, 20]
    assert bars[0][:, 0].max() <= bars[1][:, 0].min() <= bars[1][:, 0].max() <= bars[2][:, 0].min()


def test_the_map_parts_real_kinds_and_not_invented_ones():
    rng = np.random.default_rng(0)
    features, labels = rng.normal(size=(90, 200)), np.arange(90) % 3
    assert silhouette_score(flatten(features, labels), labels) < 0.1
    features[:, :20] += 3 * labels[:, None]
    assert silhouette_score(flatten(features, labels), labels) > 0.5


def test_a_sampled_map_keeps_a_rare_kind_whole():
    dots = event_map(Study(*fitted(*distinct_windows((3000, 2000, 12), 2)))).dots
    assert len(dots) < MAX_EVENTS + 20
    assert sum(dot.kind_id == 2 for dot in dots) == 12


def test_a_planted_oddity_leads_the_unusual_events_with_its_sensor():
    X, labels = distinct_windows()
    X[17, 1, 10:20] += 3
    X[40:50, 1] = np.nan
    study = Study(*fitted(X, labels))
    first = unusual(study)[0]
    assert (first.event, first.chart.name) == (study.data.events[17], "s1")
    for kind in study.kinds:
        rows = [study.data.events.index(event) for event in typical(study, kind)]
        assert list(labels[rows]) == [kind.id] * 3
        assert not set(rows) & {17, *range(40, 50)}


def test_no_two_of_the_first_72_ids_look_alike():
    assert len({(palette.colour(id_), palette.shape(id_)) for id_ in range(72)}) == 72


# Linear RGB as seen with each deficiency at full strength (Machado, Oliveira and Fernandes, 2009).
SIGHT = {
    "typical": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}


def least_difference(colours, sight):
    """The smallest CIELAB distance between any two colours."""
    rgb = np.array([list(bytes.fromhex(colour[1:])) for colour in colours]) / 255
    linear = np.where(rgb > 0.04045, ((rgb + 0.055) / 1.055) ** 2.4, rgb / 12.92)
    to_xyz = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])
    x, y, z = np.cbrt(np.clip(linear @ np.transpose(sight), 0, 1) @ to_xyz.T / to_xyz.sum(axis=1)).T
    lab = np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])
    return min(np.linalg.norm(one - other) for one, other in combinations(lab, 2))


@pytest.mark.parametrize("sight", SIGHT)
def test_the_colours_stay_apart_for_colour_blind_readers(sight):
    assert least_difference(palette.COLOURS, SIGHT[sight]) > 12
    assert least_difference(["#d62728", "#2ca02c"], SIGHT["deutan"]) < 12  # the usual red and green would not


def test_figures_are_rounded_without_misleading():
    assert [percent(share) for share in (0, 0.001, 0.5, 0.999, 1)] == ["0%", "<1%", "50%", ">99%", "100%"]
    assert [figure(value, step) for value, step in ((-0.004, 0.1), (1234.5, 20), (3.21e-9, 1e-10), (4e42, 1e42))] == [
        "0",
        "1,230",
        "3.2e-09",
        "4e+42",
    ]
