"""A fit's samples in the formats of ArviZ and GetDist. Neither package is needed to write them."""

import io
import re
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.errors import InputError, warn
from fastzdm.io.chains.fit_folder import own_files
from fastzdm.parameters import PARAMETERS
from fastzdm.report.text import made_text
from fastzdm.writing import Output, check_files, plain_errors

if TYPE_CHECKING:
    from fastzdm.inference.mcmc.result import FitResult


def export_chain(
    result: "FitResult",
    out: str | PathLike[str],
    format: Literal["arviz", "getdist"],
    *,
    force: bool = False,
) -> list[Path]:
    """Write a fit's samples, without burn-in and stuck walkers, and give the files' paths.

    `result` is the fit, or its folder. With the `format` "arviz", `out` is a netCDF file. With
    "getdist" it is the root of three files. `force` replaces them.
    """
    if format not in ("arviz", "getdist"):
        raise InputError(f"unknown format {format!r}", remedy="Choose arviz or getdist.")
    if odd := [n for n in result.names if not re.fullmatch(r"\w+", n) or n in ("chain", "draw")]:
        raise InputError(f"{format} cannot hold a parameter named {odd[0]!r}", remedy="Rename it.")
    endings = ("",) if format == "arviz" else (".txt", ".paramnames", ".ranges")
    paths = [Path(f"{Path(out)}{ending}") for ending in endings]
    inputs = own_files(result.folder)
    check_files(paths, force, inputs)
    if not result.converged:
        warn("exporting a chain that has not converged")
    settled = slice(result.summary["burn_in"], None)
    chain, ln_posterior = (
        np.delete(array[settled], result.summary["stuck_walkers"], axis=1).swapaxes(0, 1)
        for array in (result.chain, result.ln_posterior)
    )
    write = _write_arviz if format == "arviz" else _write_getdist
    with Output(paths[0].parent, force, inputs=inputs).writing() as stage, plain_errors(paths[0]):
        write([stage / path.name for path in paths], result, chain, ln_posterior)
    return paths


def _write_arviz(
    paths: list[Path], result: "FitResult", chain: Floats, ln_posterior: Floats
) -> None:
    """netCDF-4 is HDF5 with dimension scales. Each walker is one of ArviZ's chains."""
    import h5py

    groups = {
        "posterior": dict(zip(result.names, np.moveaxis(chain, 2, 0), strict=True)),
        "sample_stats": {"lp": ln_posterior},
    }
    # In memory, since HDF5 crashes on a full disk.
    memory = io.BytesIO()
    with h5py.File(memory, "w", track_order=True) as file:
        for title, variables in groups.items():
            group = file.create_group(title, track_order=True)
            made = result.summary["made"]
            group.attrs.update(
                inference_library="fastzdm", inference_library_version=made["fastzdm"]
            )
            group.attrs.update(made)
            axes = dict(zip(("chain", "draw"), ln_posterior.shape, strict=True))
            for axis, length in axes.items():
                group.create_dataset(axis, data=np.arange(length)).make_scale(axis)
            for name, values in variables.items():
                dataset = group.create_dataset(name, data=values)
                for dimension, axis in zip(dataset.dims, axes, strict=True):
                    dimension.attach_scale(group[axis])
    paths[0].write_bytes(memory.getbuffer())


def _write_getdist(
    paths: list[Path], result: "FitResult", chain: Floats, ln_posterior: Floats
) -> None:
    """One walker follows another, so that GetDist sees the correlation between steps."""
    samples, labels, ranges = paths
    columns = [np.ones(ln_posterior.size), -ln_posterior.ravel(), chain.reshape(-1, chain.shape[2])]
    np.savetxt(
        samples, np.column_stack(columns), fmt="%.12g", header=made_text(result.summary["made"])
    )
    latex = {name: PARAMETERS[name].latex if name in PARAMETERS else "" for name in result.names}
    labels.write_text("".join(f"{n} {latex[n]}\n" for n in result.names), encoding="utf-8")
    priors = result.settings["parameters"]
    lines = [f"{name} {priors[name]['min']} {priors[name]['max']}\n" for name in result.names]
    ranges.write_text("".join(lines), encoding="utf-8")
