"""The engines that turn a model into draws, behind one interface.

The native one also lends its vector code to the layers below, which cannot import it.
"""

from bayeslife._maths import accelerator


def _vector_code() -> accelerator.Runner:
    from bayeslife._engines.native.arrays import checked_run

    return checked_run()


accelerator.install(_vector_code)
