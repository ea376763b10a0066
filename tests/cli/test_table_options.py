import pytest

from fastzdm import InputError
from fastzdm.cli.options import TableOptions


def test_a_pasted_remedy_may_restate_a_column():
    options = TableOptions(columns=["size=r", "size=r [0.25 arcsec]"])
    assert options.keys()["columns"] == {"size": "r [0.25 arcsec]"}


def test_two_conditions_on_one_column_are_refused():
    with pytest.raises(InputError, match="given twice"):
        TableOptions(where=["mag=14..", "mag=..22"]).keys()
