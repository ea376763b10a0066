"""Values that zdm 7c568dc gave, and the same from the fast likelihood."""

import json
from pathlib import Path

import numpy as np

import fastzdm

DATA = Path(__file__).parents[1] / "data"
ZDM = json.loads((DATA / "expected" / "zdm.json").read_text())
# Written by bench/peers/zdm_forecasts.py and bench/peers/zdm_repeaters.py.
GRIDS = json.loads((DATA / "zdm-grids.json").read_text())
CHIME = json.loads((DATA / "zdm-chime.json").read_text())


def quantiles(x, dx, density):
    mass = density * dx
    return np.interp([0.16, 0.5, 0.84], (np.cumsum(mass) - mass / 2) / mass.sum(), x)


def forecast_over_zdm(name, theirs):
    """Ratios to zdm's: the daily rate, then three quantiles of z, then three of DM_EG."""
    found = fastzdm.load({"survey": [{"file": f"zdm:{name}"}]}).forecast(name, **ZDM["parameters"])
    z = quantiles(found.z, found.dz, found.detected @ found.ddm)
    dm = quantiles(found.dm, found.ddm, found.dz @ found.detected)
    expected = [theirs["bursts_per_day"], *theirs["z_16_50_84"], *theirs["dm_eg_16_50_84"]]
    return np.array([found.per_day, *z, *dm]) / expected


def chime_sources():
    """Expected single bursts and repeaters in each of CHIME's declination bins."""
    surveys = [{"file": f"zdm:{name}"} for name in CHIME["surveys"]]
    like = fastzdm.load(
        {"survey": surveys, "model": {"repeaters": True}, "parameters": {"preset": "james26"}}
    )
    rates = like.rates(**CHIME["parameters"])
    repeaters = np.array(rates["expected"] * rates["repeater_fraction"])
    return np.array(rates["expected"]) - repeaters, repeaters
