"""A survey in zdm's layout: an ECSV table, with its beam and DM curves beside it."""

import json
from pathlib import Path

import numpy as np
from astropy import units
from astropy.table import Column, Table

from fastzdm.datatypes.survey import Bursts, DMCurve, Survey, Telescope
from fastzdm.io.options import values_of
from fastzdm.io.surveys.keys import ZDM_SURVEY_KEYS, SurveySettings

# zdm's mark for an unknown redshift, width or B.
_UNKNOWN = -1.0
# And for a redshift whose lack has nothing to do with distance.
_UNRELATED = -2.0


def write_survey(survey: Survey, path: Path) -> None:
    bursts, telescope = survey.bursts, survey.telescope
    columns = {"TNS": bursts.name, "DM": bursts.dm, "DMG": bursts.dm_ism}
    header: dict[str, dict[str, object]] = {"telescope": {"DMG": survey.typical_dm_ism}}
    if telescope is not None:
        columns |= {
            "SNR": np.nan_to_num(bursts.snr_ratio * telescope.snr_threshold, nan=_UNKNOWN),
            "WIDTH": np.nan_to_num(bursts.width, nan=_UNKNOWN) * units.ms,
            "B": np.nan_to_num(bursts.beam, nan=_UNKNOWN),
        }
        if (bursts.threshold_ratio != 1).any():
            columns["THRESH"] = bursts.threshold_ratio * telescope.fluence_threshold
        observing = {"NORM_FRB": survey.count, "TOBS": survey.exposure, "TFIELD": survey.field_time}
        header = {
            "observing": _stated(observing | _search(telescope)),
            "telescope": _stated(_instrument(telescope, path) | header["telescope"]),
        }
    missing = np.where(np.isin(bursts.name, survey.not_followed), _UNRELATED, _UNKNOWN)
    columns |= {"Z": np.where(np.isnan(bursts.z), missing, bursts.z)} | _optional_columns(bursts)
    table = Table(columns, meta={"survey_data": json.dumps(header)})
    table.write(path, format="ascii.ecsv", overwrite=True)


def _optional_columns(bursts: Bursts) -> dict[str, np.ndarray]:
    """Those that say something of some burst."""
    placed, scattered = ~np.isnan(bursts.ra), ~np.isnan(bursts.tau)
    signs = np.where(bursts.tau_is_limit, "<", "")
    tau = np.strings.add(signs, bursts.tau.astype(str)) if bursts.tau_is_limit.any() else bursts.tau
    columns = {
        "z_error": (bursts.z_error, bursts.z_error > 0),
        "NREP": (bursts.repeats, bursts.repeats > 1),
        "RA": (bursts.ra, placed),
        "DEC": (bursts.dec, placed),
        "TAU": (Column(tau, unit="ms"), scattered),
        "MAX_DM": (np.nan_to_num(bursts.max_dm, posinf=_UNKNOWN), np.isfinite(bursts.max_dm)),
        "p_association": (bursts.p_association, bursts.p_association < 1),
        "DM_halo": (bursts.dm_halo, ~np.isnan(bursts.dm_halo)),
        "DM_foreground": (bursts.dm_foreground, bursts.dm_foreground + bursts.foreground_error > 0),
        "DM_foreground_err": (bursts.foreground_error, bursts.foreground_error > 0),
        "found_by": (bursts.found_by, bursts.found_by != ""),
    }
    return {name: values for name, (values, telling) in columns.items() if telling.any()}


def survey_keys(survey: Survey, file: str) -> dict[str, object]:
    """The [[survey]] block that reads back what `write_survey` wrote there."""
    keys = {"file": file} | _stated(values_of(SurveySettings, survey))
    if survey.telescope:
        # A full survey takes its file's telescope unasked.
        keys["telescope"] = f"./{file}" if survey.likelihood == "conditional" else None
    # The file's header has the others, where zdm reads them.
    return {key: value for key, value in keys.items() if key not in ZDM_SURVEY_KEYS.values()}


def _stated(keys: dict[str, object]) -> dict[str, object]:
    return {key: value for key, value in keys.items() if value is not None}


def _write_curve(curve: DMCurve | None, survey: Path, kind: str) -> str | None:
    if curve is None:
        return None
    path = survey.with_name(f"{survey.stem}_{kind}.npy")
    np.save(path, [curve.dm, curve.value])
    return path.name


def _search(telescope: Telescope) -> dict[str, object]:
    keys: dict[str, object] = {}
    if telescope.max_width is not None and telescope.max_width_method:
        keys["MAX_IW"] = round(telescope.max_width / telescope.time_resolution - 0.5, 12)
        keys["MAXWMETH"] = telescope.max_width_method
    if _is_plain_limit(telescope.acceptance):
        assert telescope.acceptance is not None
        keys["MAX_DM"] = float(telescope.acceptance.dm[0])
    return keys


def _is_plain_limit(curve: DMCurve | None) -> bool:
    return curve is not None and curve.value.tolist() == [1]


def _instrument(telescope: Telescope, path: Path) -> dict[str, object]:
    beam = f"{path.stem}_beam"
    np.save(path.with_name(f"{beam}_bins.npy"), telescope.beam.sensitivity)
    np.save(path.with_name(f"{beam}_hist.npy"), telescope.beam.weight)
    mask = None if _is_plain_limit(telescope.acceptance) else telescope.acceptance
    return {
        "FBAR": telescope.frequency,
        "TRES": telescope.time_resolution,
        "FRES": telescope.channel_width,
        "THRESH": telescope.fluence_threshold,
        "SNRTHRESH": telescope.snr_threshold,
        "BEAM": beam,
        "DRIFT_SCAN": 2 if telescope.beam.drift_scan else None,
        "WBIAS": _write_curve(telescope.efficiency, path, "efficiency") or telescope.width_bias,
        "DMMASK": _write_curve(mask, path, "mask"),
    }
