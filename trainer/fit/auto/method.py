"""From windows to a fitted model: the steps of the method in order."""

from dataclasses import replace

import numpy as np

from edge_agent.arrays import Floats, Ints
from edge_agent.model.findings import BudgetCost, Search
from edge_agent.model.parameters import Mixture
from trainer.fit.auto.features import Description, describe
from trainer.fit.auto.mixture import DOF, FACTORS, Components, Table, expect, fit_to_clusters, memberships
from trainer.fit.auto.relevance import Contrast, likeness, originals
from trainer.fit.auto.roles import verdicts
from trainer.fit.auto.search import CRITERION, find_clusters
from trainer.fit.auto.selection import PRICE, Selector
from trainer.fit.auto.stability import stability
from trainer.fit.outcome import Fit, FitSettings

# The search compares every two events, so it works on a sample. The features and the final mixture use a larger one.
SEARCH_EVENTS = 1500
FIT_EVENTS = 20_000


def fit_auto(X: Floats, settings: FitSettings) -> Fit:
    """Cluster raw windows (events, sensors, points), in which NaN is a missing point."""
    rng = np.random.default_rng(settings.seed)
    description = describe(X, _sample(len(X), FIT_EVENTS, rng), settings.n_components)
    values = description.features.values
    searched = _sample(len(values), SEARCH_EVENTS, rng)
    features = description.features.of_events(searched)
    alike = likeness(features)
    distinct = originals(features, alike)
    clustering = find_clusters(features.of_sensors(distinct), settings)
    stabilities = stability(features.of_sensors(distinct), clustering, settings)

    if clustering.n_clusters == 1:
        differs, importance = np.ones(len(alike), dtype=bool), np.zeros(len(alike))
        wanted = np.arange(len(alike)) if settings.penalty == "none" else distinct
        selected = _most_typical(alike, wanted, settings.max_sensors)
        components = fit_to_clusters(Table(values[:, selected]), np.ones((len(values), 1)), FACTORS)
        agreement = 1.0
    else:
        shares = memberships(clustering.labels)
        selector = Selector(features.values, shares)
        differs, importance = Contrast(features.values).gains(clustering.labels) > 0, selector.skills()
        differs[distinct[list(clustering.hidden)]] = True
        candidates = distinct[differs[distinct]] if differs[distinct].any() else distinct[clustering.viewed]
        if len(searched) < len(values):
            shares = _extended(values[:, candidates], searched, shares, selector.n_factors(candidates.tolist()))
        everything = settings.penalty == "none"
        wanted = (
            np.arange(len(alike)) if everything else np.array(selector.smallest_set(candidates.tolist(), len(alike)))
        )
        selected = wanted
        components, labels = _classifier(values, shares, selector, wanted)
        agreement = 1.0
        if settings.max_sensors is not None and len(wanted) > settings.max_sensors:
            selected = np.array(selector.smallest_set(candidates.tolist(), settings.max_sensors))
            components, limited = _classifier(values, shares, selector, selected)
            agreement, labels = float((limited == labels).mean()), limited
        order = np.argsort(-np.bincount(labels[labels >= 0], minlength=clustering.n_clusters), kind="stable")
        stabilities = stabilities[order]
        components = replace(
            components,
            weights=components.weights[order],
            means=components.means[order],
            variances=components.variances[order],
        )
    budget = None
    if settings.max_sensors is not None:
        budget = BudgetCost(max_sensors=settings.max_sensors, sensors_wanted=len(wanted), agreement=agreement)
    search = Search(
        criterion=CRITERION,
        candidates=clustering.candidates,
        chosen={"components": description.n_components, "sensor_price": PRICE},
        budget=budget,
    )
    return Fit(
        verdicts(description, selected, differs, importance, alike),
        description.projection(selected),
        _mixture(components, description, selected),
        search,
        stabilities,
    )


def _sample(n: int, most: int, rng: np.random.Generator) -> Ints:
    return np.arange(n) if n <= most else np.sort(rng.choice(n, most, replace=False))


def _most_typical(alike: Floats, sensors: Ints, most: int | None) -> Ints:
    """With one cluster, sensors only watch for novelty. Under a budget, take those that best stand in for all."""
    if most is None or most >= len(sensors):
        return sensors
    chosen, covered = list[int](), np.zeros(len(alike))
    for _ in range(most):
        others = np.setdiff1d(sensors, chosen)
        chosen.append(int(others[np.maximum(alike[others], covered).sum(axis=1).argmax()]))
        covered = np.maximum(covered, alike[chosen[-1]])
    return np.sort(chosen)


def _extended(values: Floats, searched: Ints, shares: Floats, n_factors: int) -> Floats:
    """Memberships of all events, from those of the searched ones."""
    extended = expect(Table(values), fit_to_clusters(Table(values[searched]), shares, n_factors))[0]
    extended[searched] = shares
    return extended


def _classifier(values: Floats, shares: Floats, selector: Selector, sensors: Ints) -> tuple[Components, Ints]:
    table = Table(values[:, sensors])
    components = fit_to_clusters(table, shares, selector.n_factors(sensors.tolist()))
    return components, table.labels(expect(table, components)[0])


def _mixture(components: Components, description: Description, sensors: Ints) -> Mixture:
    """The components in the units of the tamed features, which are what a model file computes."""
    mean, std = description.mean[sensors].ravel(), description.std[sensors].ravel()
    scaled = replace(components, variances=components.variances * std**2)
    return Mixture(
        cluster_of=tuple(range(len(components.weights))),
        weights=components.weights,
        means=mean + std * components.means,
        covariances=scaled.scale_matrices(),
        dof=DOF,
    )
