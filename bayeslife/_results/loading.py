"""Reading a saved result."""

import os
from collections.abc import Iterable

from bayeslife._families.base import Family
from bayeslife._results import archive
from bayeslife._results.estimate import Estimate
from bayeslife._results.fit import Fit


def load(
    path: str | os.PathLike[str], *, families: Iterable[Family] = (), trust_formulas: bool = False
) -> Fit | Estimate:
    """Read a result that ``save`` wrote. No code from the file is run.

    Parameters
    ----------
    path : str or path
        The file.
    families : list of Family, optional
        Your own families, if the fit uses any.
    trust_formulas : bool, default False
        Evaluate a formula that goes beyond the fixed list of transforms. That does run code from the file.

    Returns
    -------
    Fit or Estimate
        It predicts, plots and compares like the original.
    """
    with archive.reading(path):
        specification, saved = archive.read(path, families, trust_formulas)
        return (
            Fit._restore(specification, saved)
            if saved["kind"] == "fit"
            else Estimate._restore(specification, saved)
        )
