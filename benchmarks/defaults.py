"""Every published pair of data set and family at default settings: diagnostics, and how far the MAP is from the MLE.

Usage: python benchmarks/defaults.py [--seed 1]
"""

import argparse
import time
import warnings

import numpy as np
from common import hardware

import bayeslife as bl

WEANING = {"time": "weeks", "event": "weaned", "formula": "race + smoke + poverty"}
GUINEA_PIGS = "beta_half_cauchy exponentiated_half_cauchy half_cauchy exponentiated_birnbaum_saunders"
CASES = [
    ("ball_bearings", "arctangent exponential weibull gamma inverse_gaussian lognormal", {}),
    ("leukemia_6mp", "arctangent", {}),
    ("rats_accelerator", "arctangent", {}),
    ("shock_absorber", "lognormal loglogistic weibull", {}),
    ("shock_absorber", "weibull", {"mode": "mode"}),
    ("pike_rats", "weibull", {"threshold": True}),
    ("insulation", "exponential", {}),
    ("head_neck", "idub exponentiated_weibull", {}),
    ("aarset", "idub exponentiated_weibull", {}),
    ("guinea_pigs_72", f"{GUINEA_PIGS} exponentiated_weibull birnbaum_saunders gamma weibull", {}),
    ("kevlar", "uw_gl gumbel_weibull epgw", {}),
    ("old_faithful_222", "uw_gl ull_gl gumbel_weibull", {}),
    ("old_faithful_222", "uw_gl", {"threshold": True}),
    ("weaning", "weibull loglogistic uw_gl ull_gl", WEANING),
    ("weaning", "weibull", WEANING | {"formula": "smoke", "ancillary": {"shape": "smoke"}}),
    ("bearing_cage", "weibull", {}),
    ("device_a", "lognormal", {"formula": "arrhenius(celsius)"}),
    ("lfp1370", "weibull", {"cure": True}),
    ("turbine_wheel", "lognormal", {}),
    ("heat_exchanger", "weibull", {}),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed = parser.parse_args().seed
    # The table shows everything that the warnings would say.
    warnings.simplefilter("ignore", bl.FitWarning)
    print(hardware())
    print(f"{'':56}{'MLE':>11}{'MAP gap':>8}{'R-hat':>7}{'ESS':>6}{'diverged':>9}{'runs':>5}{'seconds':>8}")
    for name, families, arguments in CASES:
        for family in families.split():
            started = time.perf_counter()
            fit = bl.fit(bl.datasets.load(name), family, seed=seed, progressbar=False, **arguments)
            seconds, summary = time.perf_counter() - started, fit.summary()
            gap = fit.mle.loglik - fit.map.loglik if fit.mle.status == "converged" else np.nan
            rhat, ess, diverged = (
                summary["r_hat"].max(),
                summary["ess_bulk"].min(),
                int(fit.idata.sample_stats["diverging"].sum()),
            )
            flag = "  FAILS" if gap > 2 or rhat > 1.01 or ess < 400 or diverged else ""
            label = " ".join([name, family, *(arguments.keys() - WEANING.keys())])
            print(
                f"{label:56}{fit.mle.status:>11}{gap:8.2f}{rhat:7.3f}{ess:6.0f}{diverged:9}{fit.sampler['runs']:5}{seconds:8.1f}{flag}",
                flush=True,
            )


if __name__ == "__main__":
    main()
