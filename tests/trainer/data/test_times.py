import random
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_agent.errors import InputError
from edge_agent.stream.times import datetime_to_ns, format_time
from tests.support.logs import STOPS, as_csv, assert_is_the_log, load, long, moment, said, save, wide
from trainer.data.load import load_events
from trainer.data.options import ReadOptions

AUTUMN = datetime(2024, 10, 27, 0, 30, tzinfo=UTC) - moment(40).replace(tzinfo=UTC)  # row 40 is in the first 02:30


def early_march(time):
    return f"{time - timedelta(days=10):%d/%m/%Y %H:%M}"


def berlin(time, shift=AUTUMN):
    return f"{(time + shift).replace(tzinfo=UTC).astimezone(ZoneInfo('Europe/Berlin')):%Y-%m-%d %H:%M}"


def first_day(data):
    return format_time(data.events[0].ts_ns)[:10]


def test_ambiguous_dates_stop_and_name_the_option(read):
    both = r"row 2: '04/03/2024' could be 03 April 2024 \(--date-order mdy\) or 04 March 2024 \(--date-order dmy\)"
    with pytest.raises(InputError, match=both):
        read(wide(time=early_march))
    assert first_day(read(wide(time=early_march), date_order="dmy")) == "2024-03-04"
    assert first_day(read(wide(time=early_march), date_order="mdy")) == "2024-04-03"


def test_a_date_late_in_the_file_settles_the_order(read, monkeypatch):
    monkeypatch.setattr("trainer.data.tables.text.PIECE_CHARS", 1000)
    data = read([*wide(time=early_march), ["13/03/2024 00:00", 1, 2, 3, 0]])
    assert (first_day(data), data.options.date_order) == ("2024-03-04", "dmy")


def test_the_order_carries_over_from_other_files_and_from_training(tmp_path):
    ambiguous = save(tmp_path / "a.csv", wide(time=early_march))
    plain = save(tmp_path / "b.csv", wide(time=lambda time: f"{time:%d/%m/%Y %H:%M}"))
    assert first_day(load(ambiguous, plain)) == "2024-03-04"
    stored = ReadOptions().over(load(plain).options.model_dump(mode="json"))
    assert first_day(load_events([ambiguous], stored)) == "2024-03-04"
    american = save(tmp_path / "c.csv", wide(time=lambda time: f"{time:%m/%d/%Y %H:%M}"))
    assert_is_the_log(load_events([american], stored))


def test_an_order_that_the_dates_contradict(read):
    with pytest.raises(InputError, match="'14/03/2024' is not a date in the order mdy"):
        read(wide(time=lambda time: f"{time:%d/%m/%Y %H:%M}"), date_order="mdy")


def test_short_years_first_are_not_taken_for_days(read):
    rows = wide(time=lambda time: f"{time:%y-%m-%d %H:%M}")
    with pytest.raises(InputError, match="--date-order ymd"):
        read(rows)
    assert_is_the_log(read(rows, date_order="ymd"))


@pytest.mark.parametrize("separator, named", [(",", None), (" ", None), (",", "Date,Time"), (",", "time")])
def test_a_date_and_a_time_in_two_columns(read, separator, named):
    header, *body = wide()
    rows = [["Date", "Time", *header[1:]], *([*row[0].split(), *row[1:]] for row in body)]
    assert_is_the_log(read(as_csv(rows, delimiter=separator), time_column=named))


def test_two_columns_of_dates_need_a_choice(read):
    header, *body = wide()
    rows = [["sampled", "stored", *header[1:]], *([row[0], "2024-04-01", *row[1:]] for row in body)]
    with pytest.raises(InputError, match="'sampled' and 'stored'; choose with --time-column"):
        read(rows)
    assert_is_the_log(read(rows, time_column="Sampled"))


@pytest.mark.parametrize(
    "name, spell, period_s",
    [
        ("cycle", lambda i: f"{990 + i:,}", 1),
        ("Time (ms)", lambda i: 250 * i, 0.25),
        ("time", lambda i: 40000 + i / 2, 0.5),
        ("time", lambda i: f"10:{i // 60:02}:{i % 60:02}", 1),
        ("n", lambda i: 5 * i, 5),
    ],
)
def test_time_without_dates(read, name, spell, period_s):
    header, *body = wide()
    data = read([[name, *header[1:]], *([spell(i), *row[1:]] for i, row in enumerate(body))])
    assert_is_the_log(data, timed=False)
    assert data.rules.period_s == period_s


def test_no_time_column_needs_a_period(read):
    rows = [row[1:] for row in wide()]
    with pytest.raises(InputError, match="--time-column, or give --period"):
        read(rows)
    assert_is_the_log(read(rows, period_s=2), timed=False)


def test_fractions_of_epoch_seconds_are_exact(read):
    header, *body = wide()
    data = read([header, *([f"{1710414000 + i}.123456789", *row[1:]] for i, row in enumerate(body))])
    assert data.events[0].ts_ns == 1710414049_123456789


@pytest.mark.parametrize("zone", ["asia/kolkata", "+05:30", "UTC+5:30"])
def test_local_times(read, zone):
    assert_is_the_log(read(wide(time=lambda time: str(time + timedelta(hours=5.5))), timezone=zone))
    assert_is_the_log(read(wide(time=lambda time: f"{time}Z"), timezone=zone))


def test_zones_that_cannot_be_told(read):
    with pytest.raises(InputError, match="did you mean 'Europe/Berlin'"):
        read(wide(), timezone="Europe/Berln")
    rows = wide(time=lambda time: f"{time + timedelta(hours=5.5)} IST")
    with pytest.raises(InputError, match="which time zone 'IST' is"):
        read(rows)
    assert_is_the_log(read(rows, timezone="Asia/Kolkata"))


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("direction", [1, -1])
def test_the_order_of_the_rows_settles_the_repeated_hour(read, monkeypatch, layout, direction):
    monkeypatch.setattr("trainer.data.tables.text.PIECE_CHARS", 1500)
    header, *body = layout(time=berlin)
    data = read([header, *body[::direction]], timezone="Europe/Berlin")
    clean = read(layout(time=lambda time: str(time + AUTUMN)))
    np.testing.assert_array_equal(data.X, clean.X)
    assert data.events == clean.events
    with pytest.raises(InputError, match=r"starts an hour over again.*--timezone"):
        read([header, *body[::direction]])


def test_a_repeated_hour_in_unsorted_rows_needs_a_choice(read):
    header, *body = wide(time=berlin)
    random.Random(0).shuffle(body)
    with pytest.raises(InputError, match=r"happened twice in Europe/Berlin.*--repeated-hour"):
        read([header, *body], timezone="Europe/Berlin")
    data = read([header, *body], timezone="Europe/Berlin", repeated_hour="skip")
    assert "12 rows in a repeated hour: left out" in said(data, "warning")
    assert np.isnan(data.X[0]).any()


def test_an_event_in_the_repeated_hour_needs_a_choice(read, tmp_path):
    options = {"events": str(save(tmp_path / "stops.csv", "2024-10-27 02:30")), "timezone": "Europe/Berlin"}
    with pytest.raises(InputError, match=r"stops\.csv, row 1: '2024-10-27 02:30' happened twice"):
        read(wide(time=berlin), **options)
    for choice, hour in (("first", 0), ("second", 1)):
        data = read(wide(time=berlin), **options, repeated_hour=choice)
        assert data.events[0].ts_ns == datetime_to_ns(datetime(2024, 10, 27, hour, 30, tzinfo=UTC))


def test_a_time_that_the_clocks_skipped(read):
    with pytest.raises(InputError, match="'2024-03-31 02:00:00' never showed"):
        read(wide(time=lambda time: str(time + timedelta(days=16))), timezone="Europe/Berlin")


def test_a_few_garbled_times_are_reported_and_many_are_refused(read):
    rows = wide()
    rows[3][0], rows[4][0], rows[5][0] = "2024-02-31 10:00:00", "", "2424-03-14 10:00:00"
    data = read(rows)
    assert_is_the_log(data)
    assert "Left out 3 rows with no time; row 4 has '2024-02-31 10:00:00'" in said(data, "warning")
    for row in rows[6:20]:
        row[0] = "45365.5"
    with pytest.raises(InputError, match=r"row 4 has '2024-02-31 10:00:00'.*16 more"):
        read(rows)


def test_no_event_is_lost_to_a_garbled_time(read, tmp_path):
    stops = save(tmp_path / "stops.csv", [["time"], *([moment(stop)] for stop in STOPS), ["about 3 pm"]])
    with pytest.raises(InputError, match=r"stops\.csv: row 5 has 'about 3 pm'"):
        read(wide(), events=str(stops))


@pytest.mark.parametrize("written", ["week 11, Thursday", "noon"])
def test_times_that_cannot_be_read_are_shown(read, written):
    with pytest.raises(InputError, match=f"row 2 has '{written}' in 'time', which is not a date"):
        read(wide(time=lambda time: written))
