"""The rise of p(z) toward z = 0 is the model's own, and the plot says so."""

import numpy as np
import pytest

import fastzdm
from fastzdm.report.plots.answers import prediction_plot


@pytest.mark.parametrize(
    ("values", "rises"),
    [({"gamma": -0.88}, False), ({"gamma": -1.12}, True), ({"gamma": -1.3, "log_Emin": 38}, False)],
)
def test_it_is_explained_where_there_is_one(values, rises):
    prediction = fastzdm.predict("craco", burst=fastzdm.Burst(400, 35), **values)
    z, notes = prediction.z, [text.get_text() for text in prediction_plot(prediction).axes[0].texts]
    if "log_Emin" not in values:
        near = z.x < 0.003
        slope = np.polyfit(np.log(z.x[near]), np.log(z.density[near]), 1)[0]
        assert slope == pytest.approx(2 + 2 * values["gamma"], abs=0.02)
    assert len(notes) == rises
    if rises:
        assert f"P(z < 0.01) is {(z.density * z.dx)[z.x < 0.01].sum():.0%}" in notes[0]
