"""The saved-fit format: a zip file with ``fit.json`` and the NumPy arrays that it refers to. No pickle."""

import json
import os
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayeslife._engines.pymc.prior import Prior
from bayeslife._families.base import Family
from bayeslife._families.registry import from_recipe, own_families
from bayeslife._model.design import Covariates, callers_names, column_names
from bayeslife._model.formula import Formula, parse
from bayeslife._model.specification import Specification
from bayeslife._observations.observations import Observations
from bayeslife._support.errors import DataError, ModelError, warn
from bayeslife._support.files import atomic
from bayeslife._version import __version__

FORMAT_VERSION = 1
_INDEX, _MARK = "fit.json", "bayeslife fit"
_OBSERVED = ("lower", "upper", "entry", "count", "mode")


def _column(name: str, values: Any) -> dict[str, Any]:
    if values.dtype != "category":
        return {"name": name, "values": np.asarray(values)}
    labels = pd.Categorical(values)
    levels = [
        level if isinstance(level, str | int | float) else str(level) for level in labels.categories.tolist()
    ]
    return {
        "name": name,
        "values": np.asarray(labels.codes),
        "levels": levels,
        "ordered": bool(labels.ordered),
    }


def _restore_columns(saved: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        c["name"]: pd.Categorical.from_codes(c["values"], c["levels"], c["ordered"])
        if "levels" in c
        else c["values"]
        for c in saved
    }


def _needs_python(formulas: Iterable[Formula], context: Iterable[str]) -> list[str]:
    """The terms and names that loading will not evaluate unasked."""
    return list(dict.fromkeys([*(term for formula in formulas for term in formula.unsafe), *context]))


def _describe(specification: Specification) -> dict[str, Any]:
    o, covariates = specification.observations, specification.covariates
    return {
        "family": specification.family._recipe(),
        "parameters": specification.layout.names,
        "observations": {name: getattr(o, name) for name in _OBSERVED},
        "modes": list(o.modes),
        "columns": dict(o.columns),
        "data_warnings": list(o.warnings),
        "covariates": [_column(str(name), values) for name, values in covariates.frame.items()],
        "groups": [_column(name, labels) for name, labels in covariates.groups.items()],
        "formulas": [[name, formula.text] for name, formula in specification.formulas.items()],
        "outside_names": list(covariates.context),
        "fixed": list(specification.fixed.items()),
        "priors": [
            [name, prior.distribution, prior.arguments] for name, prior in specification.given_priors.items()
        ],
    }


def _rebuild(saved: Mapping[str, Any], families: Iterable[Family], trust_formulas: bool) -> Specification:
    formulas = {name: parse(text) for name, text in saved["formulas"]}
    columns = _restore_columns(saved["covariates"])
    outside = [
        *saved["outside_names"],
        *(name for name in column_names(formulas.values(), {}) if name not in columns),
    ]
    if (python := _needs_python(formulas.values(), outside)) and not trust_formulas:
        raise ModelError(
            f"The saved formula holds Python beyond the fixed list of transforms: {', '.join(python)}. If you trust "
            "the file, define what it uses and pass trust_formulas=True."
        )
    context = callers_names(formulas.values(), columns.__contains__) if trust_formulas else {}
    if missing := [name for name in saved["outside_names"] if name not in context]:
        raise ModelError(f"The saved formula uses {', '.join(missing)}. Define that before loading the fit.")
    arrays = [saved["observations"][name] for name in _OBSERVED]
    observations = Observations(
        *arrays, tuple(saved["modes"]), saved["columns"], tuple(saved["data_warnings"])
    )  # type: ignore[call-arg]
    covariates = Covariates(
        pd.DataFrame(columns, index=pd.RangeIndex(len(observations))),
        _restore_columns(saved["groups"]),
        context,
    )
    priors = {name: Prior(distribution, **arguments) for name, distribution, arguments in saved["priors"]}
    specification = Specification(
        from_recipe(saved["family"], families),
        observations,
        covariates,
        formulas,
        dict(saved["fixed"]),
        priors,
    )
    if specification.layout.names != saved["parameters"]:
        raise ModelError(
            f"The saved parameters are {saved['parameters']}, but the model now has {specification.layout.names}."
        )
    return specification


def write(path: str | os.PathLike[str], specification: Specification, result: dict[str, Any]) -> None:
    versions = {"bayeslife": __version__} | {
        name: metadata.version(name) for name in ("numpy", "pymc", "nutpie")
    }
    contents = {
        "format": _MARK,
        "version": FORMAT_VERSION,
        "written_by": versions,
        "model": _describe(specification),
        "result": result,
    }
    with atomic(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:

        def store(value: Any) -> Any:
            if isinstance(value, np.generic):
                return value.item()
            name = f"arrays/{len(archive.namelist())}.npy"
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, value, allow_pickle=False)
            return {"$array": name}

        archive.writestr(_INDEX, json.dumps(contents, default=store, indent=1))
    if own := own_families(specification.family._recipe()):
        warn(f"The file does not hold the code of your family {', '.join(own)}. Load it with families=[...].")
    if python := _needs_python(specification.formulas.values(), specification.covariates.context):
        warn(
            f"The formula goes beyond the fixed list of transforms in {', '.join(python)}, so loading the file will "
            "need trust_formulas=True and the same names defined. Computing that column beforehand avoids this."
        )


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[None]:
    """Turn whatever a damaged file causes into one clear error."""
    try:
        yield
    except (DataError, ModelError, MemoryError):
        raise
    except Exception as error:
        raise DataError(
            f"{os.fspath(path)!r} is damaged, or is not a saved bayeslife fit ({type(error).__name__}: {error})."
        ) from error


def read(
    path: str | os.PathLike[str], families: Iterable[Family], trust_formulas: bool
) -> tuple[Specification, dict[str, Any]]:
    if not Path(path).expanduser().is_file():
        raise DataError(f"There is no file {os.fspath(path)!r}.")
    with zipfile.ZipFile(Path(path).expanduser()) as archive:
        text = archive.read(_INDEX)
        header = json.loads(text)
        if header["format"] != _MARK or header["version"] < 1:
            raise ValueError("its header is wrong")
        if header["version"] > FORMAT_VERSION:
            raise DataError(
                f"{os.fspath(path)!r} has format version {header['version']}, from a newer bayeslife; "
                f"this one reads up to version {FORMAT_VERSION}. Upgrade bayeslife."
            )
        if (damaged := archive.testzip()) is not None:
            raise ValueError(f"the checksum of {damaged} is wrong")

        def fetch(entry: dict[str, Any]) -> Any:
            if entry.keys() != {"$array"}:
                return entry
            with archive.open(entry["$array"]) as member:
                return np.lib.format.read_array(member, allow_pickle=False)

        contents = json.loads(text, object_hook=fetch)
    return _rebuild(contents["model"], families, trust_formulas), contents["result"]
