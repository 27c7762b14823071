import numpy as np
import pytest

from edge_agent.errors import InputError
from tests.support.logs import VALUES, WINDOWS, as_csv, assert_is_the_log, long, moment, said, wide


def with_column(name, values):
    header, *body = wide()
    return [[*header, name], *([*row, value] for row, value in zip(body, values, strict=True))]


@pytest.mark.parametrize(
    "word", ["Bad", "I/O Timeout", "#N/A", "-1e42", "3.4028235E+38", "inf", "NaN", "OFF", "Pump off"]
)
def test_words_and_sentinels_are_missing_values_and_are_counted(read, word):
    rows = wide()
    for row in rows[1:111]:
        row[1] = word
    data = read(rows)
    assert np.isnan(data.X[:2, 0]).all()
    np.testing.assert_array_equal(data.X[2], WINDOWS[2])
    assert f"110 cells held no reading and counted as missing: {word!r} (110); in pressure" in said(data, "warning")
    assert ("row 2: 'Pump off' in pressure is not a number" in said(data)) == (word == "Pump off")


def test_a_sensor_that_is_bad_throughout_is_still_a_sensor_and_text_is_not(read):
    assert "dead" in read(with_column("dead", ["Bad"] * 160)).sensors
    data = read(with_column("shift", ["night"] * 159 + ["3"]))
    assert_is_the_log(data)
    assert "Left out as text, not readings: 'shift' (as in 'night')" in said(data, "warning")


def test_a_logger_code_is_missing_only_far_from_the_readings(read):
    rows = wide()
    rows[41][1], rows[41][3] = "-9999", "-999"
    data = read(rows)
    assert data.X[0, 0, 21] == pytest.approx(VALUES[[39, 41], 0].mean())
    assert data.X[0, 2, 21] == -999
    assert "-9999 in pressure (1)" in said(data, "warning")
    assert read(rows, missing=("-999",)).X[0, 2, 21] == pytest.approx(VALUES[[39, 41], 2].mean())


@pytest.mark.parametrize("good, bad", [("Good", "Bad_NoCommunication"), ("192", "24")])
def test_a_long_log_with_bad_quality(read, good, bad):
    header, *body = long()
    rows = [[*header, "Quality"], *([*row, good] for row in body)]
    rows[1 + 4 * 40][2:] = "0", bad
    data = read(rows)
    assert data.X[0, data.sensors.index("pressure"), 21] == pytest.approx(VALUES[[39, 41], 0].mean())
    assert bad in said(data, "warning")


@pytest.mark.parametrize("separator, written", [(",", "1,234"), ("\t", "1,234"), (";", "1,234"), (";", "1.234")])
def test_a_mark_that_could_be_either_needs_the_option(read, separator, written):
    rows = [["time", "rpm", "stop"], *([moment(i), written if i % 2 else 987, int(i == 40)] for i in range(41))]
    with pytest.raises(InputError, match=f"column 'rpm': in '{written}'.*--decimal"):
        read(as_csv(rows, delimiter=separator))
    for decimal, mark in (("point", "."), ("comma", ",")):
        data = read(as_csv(rows, delimiter=separator), decimal=decimal)
        assert data.X[0, 0, -1] == (1.234 if mark in written else 1234)


def test_of_samples_with_one_time_the_last_good_one_counts(read):
    data = read([*wide(), [moment(48), 7, "Bad", "", 0], [moment(49), 1, 1, 1, 0]])
    assert len(data) == 3
    assert data.X[0, :, -1].tolist() == [7, *VALUES[48, 1:]]
    assert "had the time of another but not its value" in said(data, "warning")


@pytest.mark.parametrize(
    "name, values, looks",
    [
        ("n", range(160), "a counter"),
        ("remaining", np.arange(160)[::-1] / 10, "a counter"),
        ("made", np.arange(160) ** 2 // 100, "a counter"),
        ("BatchID", np.arange(160) ** 3 % 1000, "an id"),
        ("grade", np.repeat([96, 82, 118, 96], 40), "a label or flag"),
        ("class", np.arange(160) ** 2 % 7, "a label or flag"),
        ("rpm", VALUES[:, 2].round(), None),
        ("coarse", VALUES[:, 0].round(), None),
        ("frozen", [4] * 160, None),
    ],
)
def test_columns_that_are_probably_not_sensors(read, name, values, looks):
    data = read(with_column(name, values))
    assert name in data.sensors
    expected = f"{name} looks like {looks}, not a sensor; if so, add --exclude {name}." if looks else ""
    assert said(data, "warning") == expected


def test_a_held_sensor_is_not_suspected(read):
    assert not said(read(with_column("door", np.arange(160) // 80), hold=("door",)), "warning")


def test_notes_cannot_move_the_cursor(read):
    assert "\x1b" not in said(read(with_column("a\x1b[2Jb", range(160))))


def test_one_logger_code_does_not_hide_another(read):
    rows = wide()
    rows[31][1], rows[36][1], rows[41][1] = "-9999", "-999", "9999"
    data = read(rows)
    assert np.abs(data.X[0, 0]).max() < 10
    assert "-9999 in pressure (1), -999 in pressure (1) and 9999 in pressure (1)" in said(data, "warning")
