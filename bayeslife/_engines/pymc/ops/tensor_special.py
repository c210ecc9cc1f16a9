"""SciPy's special functions for compiled code.

PyTensor lacks some of them, and its C versions of the incomplete gamma and beta functions stop short of
convergence at large shapes. With these, the Python, C and Numba back ends all run SciPy's code.
"""

from functools import cache

import pytensor.scalar as ps
from pytensor.graph.basic import Apply
from scipy import special

from bayeslife._support.types import Value

# Looks a function up by name and signature in SciPy's public Cython interface.
FIND_IN_SCIPY = """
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


def in_c(name: str, fail: str) -> str:
    """Statements that make ``special_<name>`` a C function, whose last argument is a dummy."""
    function = getattr(special, name)
    arguments = "double, " * function.nin + "int"
    return f"""
        static double (*special_{name})({arguments}) = NULL;
        if (!special_{name}) special_{name} = (double (*)({arguments})) bayeslife_find_in_scipy(
            "{function.__name__}", "double ({arguments} __pyx_skip_dispatch)");
        if (!special_{name}) {fail}
    """


@cache
def scalar_node(name: str) -> Value:
    """The function as a node whose operation PyTensor can give to Numba, which finds it by `nfunc_spec`."""
    function = getattr(special, name)
    # Each has a class of its own, because PyTensor's caches go by class.
    kind = type(name, (ps.ScalarOp,), {"nfunc_spec": (f"scipy.special.{function.__name__}", function.nin, 1)})
    return Apply(kind(), [ps.float64() for _ in range(function.nin)], [ps.float64()])
