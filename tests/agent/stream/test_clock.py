import pytest

from edge_agent.stream.clock import StreamClock
from edge_agent.stream.times import NS_PER_S


@pytest.mark.parametrize(
    ("seconds", "newest"),
    [
        ([1, 2, 3, 5, 4], 5),
        ([1, 2, 3, 4, 10**9], 4),
        ([1, 2, 3, 4, -(10**8)], 4),
        ([1, 2, 9000, 9001, 9002], 9002),
        ([9000, 9001, 1, 2, 3], 3),
    ],
)
def test_an_outlier_is_set_aside_and_a_lasting_jump_is_followed(seconds, newest):
    clock = StreamClock()
    for second in seconds:
        clock.observe(second * NS_PER_S, 0)
    assert clock.newest_ns() == newest * NS_PER_S
