import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.stream.history import History

frames = st.tuples(st.integers(0, 30), st.lists(st.sampled_from("abc"), min_size=1, unique=True).map(tuple))


@given(st.lists(frames | st.none(), max_size=40), st.integers(0, 30), st.integers(0, 31))
def test_a_search_equals_a_stable_sort_of_all_that_arrived_however_it_was_chunked(steps, start, stop):
    history, arrived = History(), []
    for number, frame in enumerate(steps):
        if frame is None:
            history.seal(number)
        else:
            history.add(*frame, [number] * len(frame[1]), max_sensors=3)
            arrived += [(frame[0], sensor, number) for sensor in frame[1]]
    found = history.between(start, stop)
    for name in "abcd":
        expected = sorted((ts, value) for ts, sensor, value in arrived if sensor == name and start <= ts < stop)
        assert list(zip(*history.series(found, [name])[name], strict=True)) == expected
        last = history.last_before(name, start, stop)
        assert list(zip(last.times_ns, last.values, strict=True)) == expected[-1:]


def test_eviction_leaves_each_sensor_its_last_sample():
    history = History()
    for ts in range(5):
        history.add(ts, ("fast", "rare") if ts < 2 else ("fast",), [ts] * (2 if ts < 2 else 1), max_sensors=9)
        history.seal(ts)
    history.evict(2)
    history.evict(2)
    found = history.between(0, 9)
    np.testing.assert_equal([history.series(found, [name])[name][0] for name in ("fast", "rare")], [[3, 4], [1]])


def test_sensors_past_the_limit_are_refused_and_the_rest_of_the_frame_kept():
    history = History(["b"])
    assert history.add(0, ("a", "c", "b"), [1, 2, 3], max_sensors=2) == 1
    found = history.between(0, 1)
    assert [history.series(found, [name])[name][1].tolist() for name in "abc"] == [[1], [3], []]


def test_ever_new_sets_of_sensors_take_bounded_memory():
    history, names = History(), [f"x{number}" for number in range(200)]
    for start in range(200):
        history.add(start, tuple(names[start:]), [1.0] * (200 - start), 200)
    assert sum(map(len, history._layouts)) <= 16 * 200
    assert len(history.between(0, 200).values) == 200 * 201 // 2
