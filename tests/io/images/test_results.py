"""Tables that were once misread give the results of the same data in a clean file."""

import pytest

import fastzdm

pytestmark = pytest.mark.filterwarnings("error::fastzdm.FastzdmWarning")
PAPER = {
    "model": {"hosts": "loudas25-fit", "galaxy_counts": "path"},
    "parameters": {"preset": "james26"},
}


def written(folder, **texts):
    for name, text in texts.items():
        (folder / name).write_text(text)
    return {name: folder / name for name in texts}


@pytest.mark.parametrize(
    ("places", "galaxies", "p_host"),
    [
        (
            "ra,dec,a,b,theta,ee_a_sys,ee_b_sys\n150,2,0.02,0.01,0,0.8,0.8\n",
            "ra,dec,ang_size,mag\n150.0,2.0005,0.25,22.5\n",
            0.9808,
        ),
        (
            "ra,dec,pos_err\n150,2,0.5\n",
            "ra,dec,type,flux_r,shapedev_r,shapeexp_r\n"
            "150.0001,2.0001,DEV,12.0,1.1,0\n150.0020,2.0,EXP,0.5,0,0.5\n",
            0.9999,
        ),
    ],
)
def test_one_bursts_host(tmp_path, places, galaxies, p_host):
    image = written(tmp_path, localisations=places, candidates=galaxies) | {"depth": "vlt-fors2"}
    run = fastzdm.load({"survey": [{"telescope": "craco"}], **PAPER}).run
    image["clustering"] = False
    found = fastzdm.burst_hosts(fastzdm.Burst(410, 38, 15), image, run=run)
    assert found.table["p_host"][0] == pytest.approx(p_host, abs=1e-4)


def test_one_table_of_bursts_and_their_ellipses(tmp_path):
    files = written(
        tmp_path,
        localisations="frb,DM,DMG,SNR,ra,dec,a,b,theta\n"
        "A,410,38,15,150,2,0.6,0.3,20\nB,655,33,22,30,-20,0.9,0.12,100\n",
        candidates="frb,ra,dec,ang_size,mag\nA,150.0001,2.0001,0.9,21.2\nB,30.0002,-20.0,0.5,23.4\n",
    )
    run = {
        "survey": [{"file": files["localisations"], "telescope": "craco"}],
        "images": [files | {"depth": "vlt-fors2"}],
        **PAPER,
    }
    assert fastzdm.load(run)() == pytest.approx(-9.2315, abs=1e-3)
