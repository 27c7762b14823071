import numpy as np
import pytest

from edge_agent.model.gaps import fill_gaps, usable


def ramp_without(*missing):
    window = np.arange(30.0) ** 2
    window[list(missing)] = np.nan
    return window


@pytest.mark.parametrize("missing", [(), (0,), (0, 1, 2, 3, 4, 5), (3, 4, 17), (27, 28, 29), (0, 9, 10, 11, 28, 29)])
def test_a_few_gaps_are_filled_as_numpy_interpolates(missing):
    window = ramp_without(*missing)
    known = np.flatnonzero(~np.isnan(window))
    np.testing.assert_allclose(fill_gaps(window[None])[0], np.interp(np.arange(30), known, window[known]))


@pytest.mark.parametrize("missing", [range(7), range(26, 30), range(30)])
def test_too_many_gaps_leave_the_sensor_out(missing):
    windows = np.stack([ramp_without(*missing), ramp_without(2)])
    assert usable(windows).tolist() == [False, True]
    assert np.isnan(fill_gaps(windows)).sum(axis=1).tolist() == [30, 0]


def test_infinity_is_a_gap_and_the_input_is_left_alone():
    windows = np.arange(30.0)[None]
    windows[0, 4] = np.inf
    assert fill_gaps(windows)[0, 4] == 4
    assert windows[0, 4] == np.inf
