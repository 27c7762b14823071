import numpy as np
import pytest

from edge_agent.model.novelty import p_values

LAWS = {
    "gaussian": lambda rng, n: rng.normal(40, 6, n),
    "chi-squared": lambda rng, n: rng.chisquare(8, n) / 2,
    "heavy": lambda rng, n: 7 * np.log1p(rng.f(4, 3, n)),
}


@pytest.mark.parametrize("law", LAWS.values(), ids=LAWS)
@pytest.mark.parametrize("events", [40, 160])
def test_one_usual_event_in_a_hundred_falls_below_one_percent(law, events):
    rng = np.random.default_rng(0)
    rates = [(p_values(law(rng, 300), law(rng, events), events // 4) < 0.01).mean() for _ in range(200)]
    assert 0.005 < np.mean(rates) < 0.02


def test_p_falls_steadily_from_one_to_far_below_the_last_rank():
    reference = np.random.default_rng(0).chisquare(8, 100)
    p = p_values(np.linspace(-1, 200, 5000), reference, tail=25)
    assert p[0] == 1
    assert (np.diff(p) <= 0).all()
    assert 0 < p[-1] < 1e-9


def test_a_glitch_among_the_reference_events_hides_little():
    reference = np.random.default_rng(0).chisquare(8, 200)
    assert p_values(np.array([30.0]), np.append(reference, 1e4), tail=40) < 0.01


def test_an_event_identical_to_all_reference_events_is_as_usual_as_can_be():
    same, other = p_values(np.array([2.0, 12.0]), np.full(50, 2.0), tail=12)
    assert same == 1
    assert other < 0.01
