"""The simulation of Aldeni, Famoye and Lee, "A Generalized Family of Lifetime Distributions and Survival Models".

Usage: python benchmarks/ur_gl_simulation.py [--replicates 500] [--seed 1] > results.csv
"""

import argparse

import numpy as np
import pandas as pd

import bayeslife as bl

# lambda3, shape and lambda4, at scale 1.
PARAMETERS = [(3, 0.8, 2), (5, 3, 0.5), (2.5, 2, 3), (5, 1, 5), (4, 4, 3)]
SIZES = [50, 100, 250, 500, 1000]


def least_sd(truth: dict[str, float], n: int = 200_000) -> pd.Series:
    """The Cramér-Rao bound for one unit, from the information in evenly spaced quantiles."""
    lives = bl.family("uw_gl")(**truth).ppf((np.arange(n) + 0.5) / n)
    return bl.Model(lives, "uw_gl").mle().se * np.sqrt(n)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    for k, (lambda3, shape, lambda4) in enumerate(PARAMETERS):
        truth = {"scale": 1, "shape": shape, "lambda3": lambda3, "lambda4": lambda4}
        table = bl.simulation_study("uw_gl", truth, SIZES, replicates=given.replicates, seed=given.seed + k)
        table["bound"] = table["parameter"].map(least_sd(truth)) / np.sqrt(table["n"])
        print(table.assign(set=k + 1).to_csv(index=False, header=k == 0), end="", flush=True)


if __name__ == "__main__":
    main()
