"""Both backends, against scipy and against the plain definitions."""

import itertools
import tracemalloc

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from edge_agent.errors import InputError
from edge_agent.model import load_model
from edge_agent.model.features import project
from edge_agent.model.gaps import fill_gaps
from tests.support.models import make_model

SHAPES = {
    "shared diagonal": {},
    "own diagonal t": {"shared": False, "dof": 5.0, "tamed": True},
    "shared full": {"full": True, "tamed": True},
    "own full t": {"full": True, "shared": False, "dof": 3.0, "cluster_of": (7, 2, 7)},
}


@pytest.fixture(scope="module", params=SHAPES)
def shaped(request, tmp_path_factory):
    return make_model(tmp_path_factory.mktemp("model") / "model.zip", sensors="abc", **SHAPES[request.param])


def log_densities(mixture, features, kept):
    """Of each component, from scipy on the rows and columns that are kept."""
    covariances = [np.diag(c) if c.ndim == 1 else c for c in mixture.covariances]
    for mean, covariance in zip(mixture.means, itertools.cycle(covariances)):
        law = (mean[kept], covariance[np.ix_(kept, kept)])
        law = stats.multivariate_t(*law, df=mixture.dof) if mixture.dof else stats.multivariate_normal(*law)
        yield law.logpdf(features[:, kept])


def test_missing_sensors_are_marginalised_exactly(shaped, backend):
    model, classifier = load_model(shaped.path, backend), shaped.manifest.classifier
    mixture = classifier.mixture
    for present in list(itertools.product([True, False], repeat=3))[:-1]:
        windows = shaped.windows([0, 0.49, 0.5, 0.51, 1, 1.5, 2, 5])
        windows[:, ~np.array(present)] = np.nan
        features = project(classifier.projection, windows).reshape(len(windows), -1)
        joint = np.array([*log_densities(mixture, features, ~np.isnan(features[0]))]).T + np.log(mixture.weights)
        by_cluster = np.array([logsumexp(joint[:, np.equal(mixture.cluster_of, i)], 1) for i in mixture.cluster_ids]).T
        scores = model.score(windows)
        np.testing.assert_allclose(scores.log_density, logsumexp(joint, axis=1), rtol=1e-9, atol=1e-8)
        np.testing.assert_allclose(scores.probabilities, np.exp(by_cluster - logsumexp(joint, 1)[:, None]), atol=1e-8)
        assert scores.label.tolist() == [mixture.cluster_ids[best] for best in by_cluster.argmax(axis=1)]
        assert (scores.usable == present).all()


def test_with_no_usable_sensor_there_is_no_cluster(shaped, backend):
    scores = load_model(shaped.path, backend).score(np.full((1, 3, 30), np.nan))
    assert (scores.label[0], scores.novel[0], scores.novelty_p[0]) == (-1, False, 1)
    assert scores.log_density[0] == pytest.approx(0, abs=1e-9)
    assert not scores.drivers.any()


@pytest.mark.parametrize("points", [3, 9, 30])
def test_gaps_are_filled_as_in_training(tmp_path, backend, points):
    made = make_model(tmp_path / "model.zip", sensors="abc", points=points, tamed=True)
    model, windows, rng = load_model(made.path, backend), made.windows(np.arange(200) % 3), np.random.default_rng(0)
    windows[rng.random(windows.shape) < rng.uniform(0, 0.35, (200, 3, 1))] = np.nan
    gappy, filled = model.score(windows), model.score(fill_gaps(windows))
    assert 0.2 < gappy.usable.mean() < 0.9
    for name in ("label", "probabilities", "log_density", "usable", "drivers"):
        np.testing.assert_allclose(getattr(gappy, name), getattr(filled, name), rtol=1e-9, atol=1e-9)


def test_a_result_does_not_depend_on_its_batch(shaped, backend):
    model, windows = load_model(shaped.path, backend), shaped.windows(np.linspace(0, 2, 41))
    windows[::3, 1], windows[::4, 0, 5], windows[7] = np.nan, np.nan, np.nan
    together = model.score(np.asfortranarray(windows))
    for row, window in enumerate(windows):
        for alone, column in zip(model.score(window[None]), together, strict=True):
            np.testing.assert_array_equal(alone[0], column[row])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("glitch", [1e9, -1e42, 1e300, np.finfo(float).max])
def test_a_glitch_is_novel_and_never_gives_nan(shaped, backend, glitch):
    windows = shaped.windows([0, 1, 2])
    windows[0, 1, 12], windows[1, 1], windows[2, 1, 10:13] = glitch, glitch, (glitch, np.inf, -glitch)
    scores = load_model(shaped.path, backend).score(windows)
    assert all(np.isfinite(column).all() for column in scores)
    np.testing.assert_allclose(scores.probabilities.sum(axis=1), 1)
    assert scores.novel.all()
    assert (scores.unusual.argmax(axis=1) == 1).all()


def test_drivers_are_each_sensors_own_evidence_against_the_runner_up(shaped, backend):
    classifier, windows = shaped.manifest.classifier, shaped.windows([0.2])
    windows[0, 2] = shaped.window(1)[2]  # this sensor speaks for the runner-up
    scores = load_model(shaped.path, backend).score(windows)
    features = project(classifier.projection, windows).reshape(1, -1)
    sensor_of = np.arange(3).repeat(classifier.projection.n_features)
    alone = np.array([[*log_densities(classifier.mixture, features, sensor_of == s)] for s in range(3)])
    winner = classifier.mixture.cluster_of.index(scores.label[0])
    evidence = np.maximum(alone[:, winner] - alone[:, 1 - winner], 0)
    np.testing.assert_allclose(scores.drivers[0], evidence / evidence.sum(), atol=1e-8)
    assert (scores.drivers[0] == 0).any()


def test_an_empty_batch_is_scored_and_a_wrong_shape_is_explained(made, backend):
    model = load_model(made.path, backend)
    assert model.score(np.empty((0, 3, 30))).probabilities.shape == (0, 3)
    with pytest.raises(InputError, match=r"3 selected sensors, 30 points\), not \(1, 4, 30\)"):
        model.score(np.zeros((1, 4, 30)))


def test_a_large_batch_needs_little_memory_beyond_its_results(made):
    model = load_model(made.path, "numpy")
    windows = np.broadcast_to(made.window(1), (40_000, 3, 30))
    tracemalloc.start()
    labels = model.score(windows).label
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (labels == 1).all()
    assert peak < windows.nbytes
