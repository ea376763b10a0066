"""A scan's record, which lies beside its table and says what the table does not."""

from dataclasses import asdict, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fastzdm.datatypes.chain import Provenance
from fastzdm.errors import InputError, warn
from fastzdm.inference.scans.maximise import LIMITS, Edge
from fastzdm.inference.scans.result import Calibration, Scan, as_json
from fastzdm.io.chains.scan_files import read_scan, record_path
from fastzdm.io.runs.withholding import Positions
from fastzdm.parameters import Parameter


def record_of(scan: Scan, provenance: Provenance) -> dict[str, Any]:
    """As JSON holds it. It is made to be sent with the table, so it has no sky position."""
    *made_before, made = provenance.made
    record = {
        "made": made,
        "made_before": made_before,
        **scan.summary,
        "fixed": scan.fixed,
        "ranges": scan.ranges,
        "flat": scan.flat,
        "limit": scan.limit,
        "edges": [edge._asdict() for edge in scan.edges],
        "parameters": {name: [p.latex, p.unit] for name, p in scan.parameters.items()},
        "run_source": provenance.run_source,
        "run_folder": provenance.run_folder,
        "settings": Positions(provenance.settings).out_of_settings(provenance.settings),
        "checksums": provenance.checksums,
        "content": provenance.content,
        "versions": provenance.versions,
        "calibration": scan.calibration and asdict(scan.calibration),
    }
    return {key: as_json(value) for key, value in record.items()}


def load_scan(table: str | PathLike[str]) -> Scan:
    """The scan whose `table` is this .csv file, as `scan` gave it, with its `record`.

    A table without a record, as earlier releases wrote, gives the grid and Wilks's intervals.
    """
    grids, record = read_scan(path := Path(table))
    scan = Scan(*grids)
    if record is None:
        for name in scan.axes.keys() & LIMITS.keys():
            warn(
                f"{path} has no record of any steps in {name}: if some bursts have redshifts, its "
                "intervals may be too narrow, so scan again"
            )
        return scan
    try:
        return _with_record(scan, record)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        remedy = "Restore it, or remove it to read the table alone."
        raise InputError(f"is damaged ({error!r})", file=record_path(path), remedy=remedy) from None


def _with_record(scan: Scan, record: dict[str, Any]) -> Scan:
    calibration = record["calibration"]
    if calibration:
        arrays = {key: np.array(calibration[key], float) for key in ("values", "drops", "limits")}
        calibration = Calibration(**calibration | arrays)
    edges = [
        Edge(**edge | {"ln_likelihood": float(edge["ln_likelihood"])}) for edge in record["edges"]
    ]
    parameters = {
        name: Parameter(name, 0.0, latex=latex, unit=unit)
        for name, (latex, unit) in record["parameters"].items()
    }
    return replace(
        scan,
        limit=record["limit"],
        edges=edges,
        level=float(record["level"]),
        fixed=dict(record["fixed"]),
        ranges={name: (low, high) for name, (low, high) in record["ranges"].items()},
        flat=dict(record["flat"]),
        parameters=parameters,
        calibration=calibration,
        record=record,
    )
