"""The PyTensor operations that call a family's NumPy code: random draws and a typical lifetime."""

import re
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.graph import Apply, Op, node_rewriter
from pytensor.graph.rewriting.basic import out2in
from pytensor.tensor.random.op import RandomVariable

from bayeslife._distribution import evaluate
from bayeslife._families.base import Family
from bayeslife._maths.ops import LOG_2, NUMPY
from bayeslife._support.types import Array, Value

_SPELLINGS = {
    "idub": "IDUB",
    "epgw": "EPGW",
    "uw_gl": "UWeibullGL",
    "ull_gl": "ULogLogisticGL",
    "ur_gl": "URGL",
    "loglogistic": "LogLogistic",
    "lognormal": "LogNormal",
}


def class_name(family: Family) -> str:
    """The family's name in the style of PyMC's classes."""
    words = re.findall(r"\w+", family.name, re.ASCII)
    name = "".join(_SPELLINGS.get(word) or word.title().replace("_", "") for word in words)
    return name if name.isidentifier() else f"Lifetime{name}"


class DrawnInNumPy(RandomVariable):
    """A random variable whose `rng_fn` makes whole arrays of draws."""

    def variable(self, *params: Value) -> Value:
        # PyTensor 3 wants to be given a generator, which PyTensor 2 makes by itself.
        rng = pt.random.shared_rng(seed=None) if hasattr(pt.random, "shared_rng") else None
        return self.make_node(rng, None, *params).default_output()


class LifetimeRV(DrawnInNumPy):
    """Draws from a family. One class serves them all, so that a model pickles without its PyMC classes."""

    __props__ = ("family", *RandomVariable.__props__)

    def __init__(self, family: Family, **props: Value) -> None:
        self.family, name = family, class_name(family)
        self._print_name = (name, f"\\operatorname{{{name}}}")
        signature = ",".join(["()"] * len(family.parameters)) + "->()"
        super().__init__(**{"name": name, "signature": signature, "dtype": "float64", **props})

    def rng_fn(self, rng: np.random.Generator, *arguments: Value) -> Array:
        *params, size = arguments
        for parameter, value in zip(self.family.parameters, params, strict=True):
            if not np.all(parameter.allows(value)):
                raise ValueError(f"{self.name}: {parameter.name} must be {parameter.requirement}.")
        shape = np.broadcast_shapes(*map(np.shape, params)) if size is None else size
        return evaluate.random(self.family, rng, shape, [np.broadcast_to(value, shape) for value in params])

    def __str__(self) -> str:
        return f"{self.name}_rv"


class InNumPy(Op):
    """An operation that works on whole arrays, so that compiled code loses nothing by calling Python."""


class TypicalLifetime(InNumPy):
    """The median among the units that ever fail."""

    __props__ = ("family",)

    def __init__(self, family: Family) -> None:
        self.family = family

    def make_node(self, *params: Value) -> Value:
        params = pt.broadcast_arrays(*params)
        return Apply(self, params, [params[0].type()])

    def perform(self, node: Value, params: Sequence[Array], outputs: list[list[Array]]) -> None:
        logp = evaluate.logcdf(self.family, 1e300, params) - LOG_2
        with np.errstate(all="ignore"):
            median = evaluate.quantile(self.family, logp, NUMPY.log1mexp(logp), params)
        # Bad parameters are for the log density to report, by name.
        outputs[0][0] = np.array(np.clip(np.nan_to_num(median, nan=1.0), 1e-300, 1e300))

    def __str__(self) -> str:
        return f"{class_name(self.family)}_median"


class _Draws(InNumPy):
    """A random variable as Numba sees it, which would otherwise look for code that makes one draw at a time."""

    __props__ = ("rv",)

    def __init__(self, rv: DrawnInNumPy) -> None:
        self.rv, self.destroy_map = rv, rv.destroy_map

    def make_node(self, *inputs: Value) -> Value:
        return Apply(self, inputs, [output.type() for output in self.rv.make_node(*inputs).outputs])

    def perform(self, node: Value, inputs: Sequence[Value], outputs: list[list[Value]]) -> None:
        self.rv.perform(node, inputs, outputs)


@node_rewriter([DrawnInNumPy])
def _draw_in_numpy(fgraph: Value, node: Value) -> Value:
    return _Draws(node.op).make_node(*node.inputs).outputs


# Just before PyTensor prepares random variables for Numba. The guard is for a module that is reloaded.
if "bayeslife_draws" not in optdb:
    optdb.register("bayeslife_draws", out2in(_draw_in_numpy), "numba", position=99.9)
