import json

import pytest

from edge_agent.stream.rules import flag_rule, parse_rule
from edge_agent.stream.times import NS_PER_S
from edge_agent.stream.watcher import Watcher


def run(first, values):
    return list(enumerate(values, first))


CASES = {
    "a real gap, with the edge first after it": (run(0, [0, 0]) + run(9000, [1, 1]), [9000]),
    "one stamp from the future": ([(0, 0), (10**8, 0), (1, 1), (2, 1)], [1]),
    "a future zero in mid-stop": ([(0, 0), (1, 1), (10**8, 0), (2, 1), (3, 1), (4, 1)], [1]),
    "a clock set back": (run(5000, [0, 0, 0]) + run(1400, [0, 1, 1, 0, 1]), [1401, 1404]),
    "a late zero in mid-stop": (run(0, [0] + [1] * 20) + run(0, [0]) + run(21, [1]), [1]),
    "old zeros sent again in mid-stop": (run(0, [0] * 5 + [1] * 20) + run(0, [0] * 4) + run(25, [1]), [5]),
    "a late sample from before a gap": ([(0, 0), (9000, 1), (1, 0), (9001, 1)], [9000]),
}


@pytest.mark.parametrize(("samples", "expected"), CASES.values(), ids=CASES)
def test_events_under_a_troubled_clock(samples, expected):
    watcher = Watcher(flag_rule("stop"))
    found = [ts_ns for second, value in samples for ts_ns in watcher.feed(second * NS_PER_S, value)]
    assert found == [second * NS_PER_S for second in expected]


def test_redelivered_samples_are_not_a_clock_going_back():
    watcher, samples = Watcher(flag_rule("stop")), run(0, [0, 0, 1] + [0] * 20)
    for redelivered, count in ((False, 1), (True, 0)):
        assert sum(len(watcher.feed(second * NS_PER_S, value, redelivered)) for second, value in samples) == count


def test_state_carries_over_to_the_same_rule_only():
    watcher = Watcher(parse_rule("p < 2"))
    watcher.feed(0, 5)
    states = json.loads(json.dumps({watcher.name: watcher.state}))
    assert [Watcher(parse_rule(rule), states).feed(1, 0) for rule in ("p < 2", "p < 9")] == [[1], []]
