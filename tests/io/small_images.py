"""Small runs with images, built in memory."""

import warnings

import numpy as np
from astropy.table import Table

from fastzdm.api import read_run
from fastzdm.io.tables.findings import mistakes_as_warnings
from fastzdm.physics.optical.sky import displaced

CENTRE = (150.0, -30.0)

# For a test of other columns, whose galaxies all stand at one position or far from their burst.
wherever_they_lie = mistakes_as_warnings()


def table(*rows):
    """Rows as dicts; a cell that a row lacks is empty."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    return Table({name: [str(row.get(name, "")) for row in rows] for name in names})


def place(frb="A", centre=CENTRE, **cells):
    ellipse = {"a": 0.5, "b": 0.5, "theta": 0}
    return {"frb": frb, "ra": centre[0], "dec": centre[1], **ellipse, **cells}


def galaxy(frb="A", east=0.5, north=0.0, centre=CENTRE, **cells):
    ra, dec = displaced(*centre, east, north)
    return {"frb": frb, "ra": float(ra), "dec": float(dec), "ang_size": 1.0, "mag": 20.0, **cells}


def bursts(names="A", **columns):
    count = len(names)
    radio = {"DM": np.linspace(350, 650, count), "DMG": [35.0] * count, "SNR": [15.0] * count}
    return Table({"TNS": list(names), **radio, **columns})


def document(places, galaxies, survey=None, **keys):
    """Lists are rows; anything else goes into the run as it is."""
    places, galaxies = (table(*t) if isinstance(t, list) else t for t in (places, galaxies))
    block = {"localisations": places, "candidates": galaxies, "depth": "vlt-fors2", **keys}
    return {
        "survey": [{"file": bursts() if survey is None else survey, "telescope": "craco"}],
        "images": [{key: value for key, value in block.items() if value is not None}],
        "model": {"hosts": "loudas25-fit", "field_redshifts": "luminosity"},
    }


def images(*args, **keys):
    return read_run(document(*args, **keys)).images[0]


def read_text(folder, galaxies, places=None, survey=None, **keys):
    """Images from the text of files, in which @ is the centre; and all that was warned of."""
    sources = {"places.csv": places or "ra,dec,pos_err\n@,0.5\n", "galaxies.csv": galaxies}
    for name, text in sources.items():
        lines = (line.strip() for line in text.strip().splitlines())
        (folder / name).write_text("\n".join(lines).replace("@", f"{CENTRE[0]},{CENTRE[1]}") + "\n")
    with warnings.catch_warnings(record=True, action="always") as caught:
        read = images(*(folder / name for name in sources), survey, **keys)
    return read, " ".join(str(warning.message) for warning in caught)
