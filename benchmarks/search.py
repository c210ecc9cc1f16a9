"""How often the default search finds the best maximum that 200 starts find.

Usage: python benchmarks/search.py [--samples 200] [--parts]
"""

import argparse
import time

import numpy as np
from common import hardware

import bayeslife as bl
from bayeslife._maths import newton
from bayeslife._maths.ops import NUMPY
from bayeslife._optimisation import multistart, starts
from bayeslife._optimisation.convergence import judge
from bayeslife._posterior.likelihood_surface import LikelihoodSurface
from bayeslife._support.parallel import run_all

# For each shape parameter, the range that its true value is drawn from, evenly on the log scale.
RANGES = {
    "idub": {"shape": (0.2, 3), "power": (0.3, 20)},
    "exponentiated_weibull": {"shape": (0.3, 5), "power": (0.2, 20)},
    "exponentiated_birnbaum_saunders": {"shape": (0.3, 2), "power": (0.3, 5)},
    "beta_half_cauchy": {"a": (0.5, 6), "b": (0.5, 6)},
    "uw_gl": {"shape": (0.6, 6), "lambda3": (0.3, 60), "lambda4": (0.1, 10)},
    "ull_gl": {"shape": (1, 15), "lambda3": (0.3, 900), "lambda4": (0.2, 10)},
    "gumbel_weibull": {"shape": (0.7, 10), "beta": (0.5, 4), "spread": (0.7, 5)},
    "epgw": {"shape": (0.7, 10), "alpha": (0.1, 3), "power": (0.1, 4)},
    "arctangent": {"phi": (0.1, 10)},
    "generalized_gamma": {"sigma": (0.3, 1.5), "Q": (0.1, 2)},
}
WITH_PARTS = {
    "mixture(weibull, weibull)": {
        "1:shape": (0.7, 8), "2:scale": (1.5, 20), "2:shape": (1.5, 8), "1:share": (0.1, 0.7),
    },
    "competing(weibull, weibull)": {"1:shape": (0.4, 1.2), "2:scale": (0.2, 2), "2:shape": (3, 15)},
}  # fmt: skip
UNIT_SCALE = {"arctangent": {"alpha": 1.0}, "generalized_gamma": {"mu": 0.0}}
UNIT_SCALE |= {name: {"1:scale": 1.0} for name in WITH_PARTS}


def simulate(family: str, rng: np.random.Generator) -> bl.Model:
    """40 to 300 units, 10 to 40% censored at random; every third sample has two covariates."""
    truth = {name: np.exp(rng.uniform(*np.log(ends))) for name, ends in (RANGES | WITH_PARTS)[family].items()}
    law = bl.family(family)(**UNIT_SCALE.get(family, {"scale": 1.0}), **truth)
    n, share = int(rng.integers(40, 301)), rng.uniform(0.1, 0.4)
    life, limit = law.rvs(n, random_state=rng), law.isf(rng.random(n) ** ((1 - share) / share))
    x, g = rng.normal(size=n), rng.integers(2, size=n)
    formula = "x + g" if rng.random() < 1 / 3 else None
    pace = np.exp(0.3 * x - 0.4 * g) if formula else 1.0
    data = {"time": np.minimum(life, limit) * pace, "event": life <= limit, "x": x, "g": g}
    return bl.Model(data, family, formula=formula)


def one_sample(task: tuple[int, int, str]) -> tuple[str, str, float, float]:
    """The family, the wide search's status, its lead over the default search, and the default's seconds."""
    rng, family = np.random.default_rng(task[:2]), task[2]
    specification = simulate(family, rng)._specification
    started = time.process_time()
    ends = multistart.search(specification)
    default, seconds = judge(specification, ends), time.process_time() - started

    # Random shapes from a far wider range than the default grid's, half of them jittered.
    layout = specification.layout
    linked = rng.normal(0, 3, (200, len(layout.family_blocks)))
    grid = [
        b.link.inverse(NUMPY, u * (b.parameter.role in ("positive", "real", "time")))
        for b, u in zip(layout.family_blocks, linked.T, strict=True)
    ]
    points = starts.candidates(
        specification.rows, multistart.pilot_slopes(specification), np.column_stack(grid)
    )
    if specification.family._structure.components:
        # Parts start from divisions of the data, and take no grid.
        points = rng.choice(points, 200) + rng.normal(0, 0.7, (200, layout.n_free))
    points = rng.permutation(points)
    points[100:] += rng.normal(0, 0.3, points[100:].shape)
    wide = newton.climb(
        LikelihoodSurface(specification.rows), points, *multistart.bounds(layout), patience=100
    )
    best = judge(specification, sorted([*wide, *ends], key=lambda end: -end.value))
    return family, best.status, abs(best.best.value - default.best.value), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--parts", action="store_true", help="mixtures and unrecorded causes")
    options = parser.parse_args()
    families = list(WITH_PARTS if options.parts else RANGES)
    tasks = [(options.seed, i, families[i % len(families)]) for i in range(options.samples)]
    results = run_all(one_sample, tasks, executor=None, label="samples", progressbar=True)
    print(hardware())
    print(f"{'family':33}{'samples':>8}{'interior':>9}{'within 0.01':>12}{'worst gap':>10}{'seconds':>9}")
    for family in [*families, "all"]:
        own = [r for r in results if family in (r[0], "all")]
        gaps = np.array([gap for _, status, gap, _ in own if status == "converged"])
        seconds = np.mean([r[3] for r in own])
        print(
            f"{family:33}{len(own):8}{len(gaps):9}{(gaps <= 0.01).sum():12}{gaps.max(initial=0):10.3f}{seconds:9.2f}"
        )


if __name__ == "__main__":
    main()
