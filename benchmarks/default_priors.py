"""The default priors as users meet them: the bias and 95% coverage of lives and real effects, beside the MLE's.

Usage: python benchmarks/default_priors.py [--samples 200] [--default-priors 2] [DESIGN ...]
"""

import argparse
import warnings
import zlib

import numpy as np
from common import hardware
from designs import DESIGNS, SHARES, Study

import bayeslife as bl
from bayeslife._support.parallel import run_all

LIFE_TARGET, EFFECT_TARGET = 0.88, 0.8


def _errors(result: bl.Fit | bl.Estimate, estimate: str, study: Study) -> list[float]:
    """For B10, the median and the real effects: the ratio to the truth, and whether the interval covers it."""
    lives, table = result.quantile(SHARES, study.newdata), result.summary().loc[list(study.effects)]
    effects, found = np.array(list(study.effects.values())), []
    for life, truth in zip(lives.itertuples(), study.lives, strict=True):
        found += [life.estimate / truth, life.lower <= truth <= life.upper]
    if not len(effects):
        return [*found, np.nan, np.nan]
    covered = (table["lower"] <= effects) & (effects <= table["upper"])
    return [*found, table[estimate] @ effects / (effects @ effects), covered.mean()]


def replicate(task: tuple[str, int, int, int]) -> list[float]:
    name, edition, seed, index = task
    rng = np.random.default_rng([seed, index, zlib.crc32(name.encode())])
    study = DESIGNS[name](rng)
    with warnings.catch_warnings():
        # They stay on the fit, and are counted below.
        warnings.simplefilter("ignore", bl.FitWarning)
        model = bl.Model(study.data, study.family, default_priors=edition, **study.arguments)
        fit = model.sample(draws=500, chains=2, seed=rng, progressbar=False)
        is_warned = any("prior has a large say" in text or "prior decides" in text for text in fit.warnings)
        return [*_errors(fit, "median", study), *_errors(fit.mle, "estimate", study), is_warned]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--default-priors", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    print(hardware())
    print(
        "Each cell is the median ratio to the truth, and the coverage. An MLE without an interval does not cover."
    )
    print("| Design | B10 | Median | Effects | MLE: B10 | Median | Effects | Warned |\n" + "| --- " * 8 + "|")
    for name in options.designs:
        tasks = [(name, options.default_priors, options.seed, i) for i in range(options.samples)]
        results = np.array(run_all(replicate, tasks, executor=None, label=name, progressbar=True), float)
        ratios, covered = np.median(results[:, :-1:2], axis=0), results[:, 1::2].mean(axis=0)
        cells = ["" if np.isnan(c) else f"{r:.2f}, {c:.0%}" for r, c in zip(ratios, covered, strict=True)]
        is_short = (covered[:3] < [LIFE_TARGET, LIFE_TARGET, EFFECT_TARGET]).any()
        label = f"{name} (**short**)" if is_short else name
        print(f"| {label} | {' | '.join(cells)} | {results[:, -1].mean():.0%} |", flush=True)


if __name__ == "__main__":
    main()
