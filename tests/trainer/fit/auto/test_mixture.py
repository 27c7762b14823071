import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import multivariate_t
from sklearn.metrics import adjusted_rand_score

from trainer.fit.auto.mixture import DOF, Table, expect, fit_to_clusters, memberships, refine, renumbered


def correlated_clusters(apart=1.0, n=150):
    rng = np.random.default_rng(0)
    labels = np.arange(n) % 3
    shared = 2 * rng.standard_normal((n, 1))
    return rng.standard_normal((n, 12)) + shared + apart * rng.standard_normal((3, 12))[labels], labels


@pytest.mark.parametrize("n_factors", [0, 3])
@pytest.mark.parametrize("missing", [0, 0.3])
def test_memberships_are_those_of_scipys_student_t_on_the_known_features(n_factors, missing):
    values, labels = correlated_clusters(apart=0.3, n=45)
    values[np.random.default_rng(1).random(values.shape) < missing] = np.nan
    table = Table(values)
    fitted = fit_to_clusters(table, memberships(labels), n_factors)
    scales = [scale if n_factors else np.diag(scale) for scale in fitted.scale_matrices()]
    logs = [
        [
            multivariate_t(mean[known], scale[np.ix_(known, known)], df=DOF).logpdf(row[known])
            for mean, scale in zip(fitted.means, scales, strict=True)
        ]
        for row, known in zip(values, ~np.isnan(values), strict=True)
    ]
    np.testing.assert_allclose(expect(table, fitted)[0], softmax(logs + np.log(fitted.weights), axis=1), atol=1e-9)


def test_factors_tell_clusters_apart_under_a_shared_level():
    values, truth = correlated_clusters()
    table = Table(values)
    plain, factored = (expect(table, fit_to_clusters(table, memberships(truth), count))[0] for count in (0, 3))
    assert adjusted_rand_score(truth, factored.argmax(axis=1)) > 0.85
    assert adjusted_rand_score(truth, plain.argmax(axis=1)) < 0.5


def test_em_repairs_a_start_with_a_fifth_of_the_labels_wrong():
    values, truth = correlated_clusters(apart=3.0)
    start = np.where(np.arange(len(truth)) % 5 == 0, (truth + 1) % 3, truth)
    assert adjusted_rand_score(truth, refine(Table(values), start, 3)) > 0.97


def test_an_outlier_barely_moves_a_mean():
    values = np.random.default_rng(0).standard_normal((100, 4))
    values[0] = 50
    assert np.abs(fit_to_clusters(Table(values), np.ones((100, 1)), 0).means).max() < 0.25 < values.mean(axis=0).min()


def test_an_event_without_features_has_no_cluster():
    values, labels = correlated_clusters()
    values[7] = np.nan
    assert np.flatnonzero(refine(Table(values), labels, 0) < 0).tolist() == [7]


def test_renumbering_closes_gaps_and_keeps_the_unlabelled():
    assert renumbered(np.array([5, -1, 2, 5, 0])).tolist() == [0, -1, 1, 0, 2]
