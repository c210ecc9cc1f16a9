"""SciPy's special functions as PyTensor scalar operations.

PyTensor lacks some of them, and its C versions of the incomplete gamma and beta functions stop short of
convergence at large shapes. With these, the Python, C and Numba back ends all run SciPy's code.
"""

from collections.abc import Sequence

import pytensor.scalar as ps
from pytensor.graph.basic import Apply
from scipy import special

from bayeslife._support.types import Value

# Looks a function up by name and signature in SciPy's public Cython interface.
_FIND_IN_SCIPY = """
#ifndef BAYESLIFE_FIND_IN_SCIPY
#define BAYESLIFE_FIND_IN_SCIPY
static void* bayeslife_find_in_scipy(const char* name, const char* signature) {
    void* found = NULL;
    PyObject* module = PyImport_ImportModule("scipy.special.cython_special");
    PyObject* exported = module ? PyObject_GetAttrString(module, "__pyx_capi__") : NULL;
    PyObject *key, *capsule;
    Py_ssize_t position = 0;
    while (exported && !found && PyDict_Next(exported, &position, &key, &capsule)) {
        const char* text = PyUnicode_AsUTF8(key);
        if (!strncmp(text, "__pyx_fuse_", 11)) text += 11 + strspn(text + 11, "0123456789_");
        if (!strcmp(text, name) && PyCapsule_IsValid(capsule, signature))
            found = PyCapsule_GetPointer(capsule, signature);
    }
    Py_XDECREF(exported);
    Py_XDECREF(module);
    if (!found) PyErr_Format(PyExc_ImportError, "SciPy exports no compiled %s.", name);
    return found;
}
#endif
"""


class _Special(ps.ScalarOp):
    """A function of doubles. Each has a class of its own, because PyTensor's caches go by class."""

    function: str
    # Numba and JAX find the function through this.
    nfunc_spec: tuple[str, int, int]

    def make_node(self, *inputs: Value) -> Value:
        return Apply(self, [ps.as_scalar(value) for value in inputs], [ps.float64()])

    def output_types(self, types: Sequence[Value]) -> list[Value]:
        return [ps.float64]

    def impl(self, *inputs: float) -> float:
        return getattr(special, self.function)(*inputs)

    def c_support_code(self, **_: Value) -> str:
        return _FIND_IN_SCIPY

    def c_code(self, node: Value, name: str, inputs: list[str], outputs: list[str], sub: Value) -> str:
        arguments = "double, " * self.nin + "int"
        signature = f"double ({arguments} __pyx_skip_dispatch)"
        return f"""{{
            static void* function = NULL;
            if (!function) function = bayeslife_find_in_scipy("{self.function}", "{signature}");
            if (!function) {sub["fail"]}
            {outputs[0]} = ((double (*)({arguments})) function)({", ".join(inputs)}, 0);
        }}"""

    def c_code_cache_version(self) -> tuple[int, ...]:
        return (1,)


def _define(function: str, nin: int) -> _Special:
    members = {"function": function, "nin": nin, "nfunc_spec": (f"scipy.special.{function}", nin, 1)}
    kind = type(function, (_Special,), {**members, "__module__": __name__})
    return kind()


SPECIAL = {
    name: _define("psi" if name == "digamma" else name, nin)
    for nin, names in (
        (1, "digamma erfcx log_ndtr ndtri_exp"),
        (2, "gammainc gammaincc gammaincinv gammainccinv"),
        (3, "betainc betaincinv"),
    )
    for name in names.split()
}
# Pickle finds a class by its name in its module.
globals().update({op.function: type(op) for op in SPECIAL.values()})
