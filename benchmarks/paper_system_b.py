"""The paper's real data, fitted with the authors' settings: `python -m benchmarks.paper_system_b [--write]`."""

import argparse

import numpy as np
from sklearn.metrics import adjusted_rand_score

from benchmarks.tables import DATA, publish, table
from trainer import PenalizedMixture

SEEDS = 40


def compare(data, seed):
    scores = data["scores"]
    model = PenalizedMixture(4, "group", lam=11.22, gamma=2, pilot_lam=len(scores) ** (1 / 3), random_state=seed)
    kept = model.fit(scores).selected_sensors_
    return len(kept), data["authors_kept"][kept].sum(), adjusted_rand_score(data["authors_labels"], model.labels_)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--write", action="store_true")
    args = parser.parse_args()
    data = dict(np.load(DATA / "system_b_scores.npz"))
    results = np.array([compare(data, seed) for seed in range(SEEDS)])
    measures = ("Sensors kept, of 42", "Of the authors' 19 sensors, kept", "ARI with the authors' labels")
    rows = [
        [measure, *(f"{value:.2g}" for value in (values[0], values.min(), np.median(values), values.max()))]
        for measure, values in zip(measures, results.T, strict=True)
    ]
    publish("system-b", table(["", "Seed 0", f"Least of {SEEDS} seeds", "Median", "Most"], rows), args.write)


if __name__ == "__main__":
    main()
