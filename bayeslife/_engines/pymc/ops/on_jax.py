"""How PyTensor's JAX back end runs a formula. JAX's samplers get our derivatives, not JAX's own."""

from functools import partial

import jax
import jax.numpy as jnp
import jax.scipy.special
from jax.custom_derivatives import SymbolicZero
from pytensor.link.jax.dispatch import jax_funcify

from bayeslife._engines.pymc.ops.formula import Formula, Output
from bayeslife._maths.ops import PRIMITIVES, Operation, Ops
from bayeslife._support.types import Value

# JAX has these to full precision, far into their tails. The other special functions are SciPy's.
_TRUSTED = ("gammaln", "digamma", "erfcx", "log_ndtr", "gammainc", "gammaincc", "betainc")


def _in_scipy(name: str, *arguments: Value) -> Value:
    arguments = tuple(jnp.broadcast_arrays(*arguments))
    like = jax.ShapeDtypeStruct(arguments[0].shape, jnp.float64)
    return jax.pure_callback(PRIMITIVES[name], like, *arguments, vmap_method="broadcast_all")


class _JaxOps(Ops):
    def primitive(self, name: str) -> Operation:
        own = getattr(jax.scipy.special if name in _TRUSTED else jnp, name, None)
        return own or partial(_in_scipy, name)


def _differentiable(outputs: tuple[Output, ...]) -> Operation:
    @jax.custom_jvp
    def function(*inputs: Value) -> list[Value]:
        shape = jnp.broadcast_shapes(*map(jnp.shape, inputs))
        return [jnp.broadcast_to(v, shape) for v in Formula(outputs).program.replay(_JaxOps(), inputs)]

    def with_tangents(inputs: tuple[Value, ...], tangents: tuple[Value, ...]) -> Value:
        values = function(*inputs)
        changes = [jnp.zeros_like(value) for value in values]
        for i, tangent in enumerate(tangents):
            if not isinstance(tangent, SymbolicZero):
                slopes = _differentiable(tuple(output.derivative(i) for output in outputs))(*inputs)
                # The slope of a term that `pm.Censored` discards is multiplied by 0, so it must be finite.
                changes = [c + jnp.nan_to_num(s) * tangent for c, s in zip(changes, slopes, strict=True)]
        return values, changes

    function.defjvp(with_tangents, symbolic_zeros=True)
    return function


@jax_funcify.register(Formula)
def _compile(op: Formula, **_: Value) -> Operation:
    function = _differentiable(op.outputs)

    def formula(*inputs: Value) -> Value:
        values = function(*(jnp.asarray(value, jnp.float64) for value in inputs))
        return values if op.nout > 1 else values[0]

    return formula
