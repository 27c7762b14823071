import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_agent.errors import InputError
from edge_agent.stream.rules import Rule, Trigger, flag_rule, parse_rule
from edge_agent.stream.times import NS_PER_S


def seconds_of_events(rule, values):
    trigger = Trigger(rule)
    return [second for second, value in enumerate(values) if trigger.feed(second * NS_PER_S, value)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("pressure < 2.5", Rule("pressure", "<", 2.5)),
        (" Volume Flow>=-1e3 ", Rule("Volume Flow", ">=", -1000)),
        ("'a>b' != 0", Rule("a>b", "!=", 0)),
        ("running == False", Rule("running", "==", 0)),
    ],
)
def test_rules_are_read(text, expected):
    assert parse_rule(text) == expected


@pytest.mark.parametrize("text", ["pressure", "< 2", "p < low", "p < 2,5", "p < nan", "p <> 2", "p <"])
def test_an_unreadable_rule_is_quoted_back(text):
    with pytest.raises(InputError, match=repr(text)):
        parse_rule(text)


def test_a_flag_fires_on_leaving_zero_and_not_when_it_starts_raised():
    assert seconds_of_events(flag_rule("stop"), [1, 1, 0, math.nan, 104, 4, math.nan, 4, 0, -1]) == [4, 9]


def test_hysteresis_ignores_chatter_at_the_threshold():
    values = [3, 2.4, 2.6, 2.4, 3, 2.4]
    assert seconds_of_events(parse_rule("p < 2.5"), values) == [1, 3, 5]
    assert seconds_of_events(parse_rule("p < 2.5", hysteresis=0.3), values) == [1, 5]
    assert seconds_of_events(parse_rule("p > -2.5", hysteresis=0.3), [-v for v in values]) == [1, 5]


def test_the_hold_off_counts_from_the_last_event():
    assert seconds_of_events(flag_rule("stop", holdoff_s=3), [0, 1] * 4) == [1, 5]


@settings(deadline=None, max_examples=150)
@given(
    st.lists(st.tuples(st.integers(0, 40), st.sampled_from([0.0, 1.0, 2.0, 3.0, math.nan])), max_size=40),
    st.integers(0, 40),
    st.sampled_from([flag_rule("p"), parse_rule("p < 1", 1.5), parse_rule("p >= 2", holdoff_s=4e-9)]),
)
def test_batches_and_restarts_give_the_events_of_single_samples(samples, split, rule):
    single = Trigger(rule)
    expected = [ts for ts, value in samples if single.feed(ts, value)]
    times, values = np.array([ts for ts, _ in samples], np.int64), np.array([value for _, value in samples])
    first = Trigger(rule)
    found = first.feed_many(times[:split], values[:split])
    second = Trigger(rule, json.loads(json.dumps(first.state)))
    assert found + second.feed_many(times[split:], values[split:]) == expected
    assert second.state == single.state
