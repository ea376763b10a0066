"""Every piece of advice is pasted back, as TOML and as flags. Mistakes are refused."""

import shlex
import tomllib

import numpy as np
import pytest

import fastzdm
from fastzdm.api import read_run
from fastzdm.cli.app import run as command
from fastzdm.cli.options import TableOptions
from fastzdm.inference.stored_runs import stored_run
from fastzdm.io.runs.provenance import describe
from fastzdm.io.tables import findings
from fastzdm.io.tables.findings import TableError, mistakes_as_warnings, recorded
from tests.io.images import test_headings
from tests.io.samples import quietly, write
from tests.io.small_images import CENTRE, bursts, document, galaxy, place
from tests.io.surveys import test_catalogues

pytestmark = quietly
PLACE, PLAIN = "ra,dec,pos_err\n@,0.5", "ra,dec,ang_size,mag"
GALAXY = f"{PLAIN}\n@,0.9,21.2"
ANY_WIDTH = {"like": "craft-ics", "max_width_method": 0}
RADIO = "frb,DM,DMG,SNR"


def outcome(run):
    """The run, or None if it is refused; and all that was found."""
    with recorded() as warned:
        try:
            read, refused = read_run(run), []
        except TableError as error:
            read, refused = None, list(error.findings)
    return read, refused + warned


def survey(folder, text):
    block = {"file": write(folder, text), "telescope": ANY_WIDTH, "redshifts": "all"}
    return "survey", {"survey": [block | {"dm_ism": 30}]}


def image(folder, galaxies, places=PLACE):
    files = (
        write(folder, text.replace("@", "{},{}".format(*CENTRE)), name)
        for text, name in ((places, "places.csv"), (galaxies, "galaxies.csv"))
    )
    return "images", document(*files)


def from_toml(advice):
    text = advice.toml if not advice.blank else advice.toml.replace(advice.blank[0], "1")
    keys = {}
    for line in text.replace("} and ", "}\n").splitlines():
        keys |= tomllib.loads(line)
    return keys


def from_flags(advice):
    """None if it has other flags than --columns and --where."""
    words = shlex.split(advice.flags.replace("FACTOR", "1"))
    if set(words[::2]) - {"--columns", "--where"}:
        return None
    pairs = list(zip(words[::2], words[1::2], strict=True))
    given = {
        key: [text for flag, text in pairs if flag == f"--{key}"] for key in ("columns", "where")
    }
    return {key: entries for key, entries in TableOptions(**given).keys().items() if entries}


def paste_back(section, run):
    """What the run reads as with each piece of advice, which must settle its finding."""
    (block,), before = run[section], outcome(run)[1]
    results = []
    for finding in before:
        for advice in finding.advice:
            assert advice.toml in str(finding)
            for keys in filter(None, (from_flags(advice), from_toml(advice))):
                read, after = outcome(run | {section: [block | keys]})
                assert finding.identity not in [one.identity for one in after], keys
                assert {f.identity for f in after if f.level != "warning"} <= {
                    f.identity for f in before
                }, keys
            results.append(read)
    assert results
    return results


BURST_TABLES = {
    name: case[0] for name, case in (test_catalogues.WARNED | test_catalogues.REFUSED).items()
}


@pytest.mark.parametrize("name", BURST_TABLES)
def test_advice_on_bursts(tmp_path, name):
    assert all(paste_back(*survey(tmp_path, BURST_TABLES[name])))


@pytest.mark.parametrize("case", test_headings.DOUBTFUL_GALAXIES)
def test_advice_on_galaxies(tmp_path, case):
    assert all(paste_back(*image(tmp_path, case[0])))


@pytest.mark.parametrize("case", test_headings.UNREAD)
def test_advice_on_unread_columns(tmp_path, case):
    assert all(paste_back(*image(tmp_path, test_headings.with_columns(*case[:2]))))


@pytest.mark.parametrize(
    ("galaxies", "column", "first"),
    [
        (f"{PLAIN}\n10.0,-30,0.9,21.2", "ra", [150]),
        (f"{PLAIN}\n2.617993878,-0.523598776,0.9,21.2", "dec", [-30]),
        ("dec,ra,ang_size,mag\n@,0.9,21.2", "ra", [150]),
        (f"{PLAIN}\n@,0.015,21.2", "size", [0.9]),
        (f"{PLAIN}\n@,0.00025,21.2", "size", [0.9]),
        ("\n".join([PLAIN, *(f"150.00{k},-30,4,21.2" for k in range(10))]), "size", [1] * 10),
        (f"{PLAIN},is_star\n@,0.9,21.2,no\n150.001,-30,0.4,18,yes", "mag", [21.2]),
        (f"{PLAIN},sgscore\n@,0.9,21.2,0.1\n150.001,-30,0.4,18,0.99", "mag", [21.2]),
        (f"{PLAIN},Morph\n@,0.9,21.2,disc\n150.001,-30,0.4,18,Stellar", "mag", [21.2]),
        (f"name,{PLAIN}\nG1,@,0.9,21.2\nJ1,150.00002,-30,0.8,21.3", "mag", [21.2]),
        (f"{PLAIN},RA_gal,Dec_gal\n@,0.9,21.2,150.001,-30", "ra", [150.001]),
        (f"{PLAIN},ra2,dec2\n@,0.9,21.2,150.001,-30", "ra", [150.001]),
        ("ra,dec,Kron radius,mag\n@,0.9,21.2", "size", [0.9]),
    ],
)
def test_a_mistake_in_the_candidates_is_refused_and_mended(tmp_path, galaxies, column, first):
    case = image(tmp_path, galaxies)
    assert outcome(case[1])[0] is None
    mended, *others = paste_back(*case)
    assert getattr(mended.images[0].candidates, column) == pytest.approx(first)
    assert all(others)


@pytest.mark.parametrize("keys", [{}, {"radius": 10}])
def test_a_lost_sign_is_refused_before_the_region_hides_it(keys):
    run = document([place()], [galaxy(centre=(150, 30))], **keys)
    read, (finding, *_) = outcome(run)
    assert (read, finding.level, finding.check) == (None, "mistake", "far_candidates")
    assert "sign of Dec" in str(finding)
    with mistakes_as_warnings():
        assert outcome(run)[0]


@pytest.mark.parametrize(
    ("places", "axes"),
    [
        ("ra,dec,a,b,theta\n@,0.00025,0.00025,0", (0.9, 0.9, 0)),
        ("ra,dec,err_a,err_b,PA\n@,6,0.4,30", (6, 0.4, 30)),
        ("ra,dec,dRA,dDec\n@,6,0.4", (6, 0.4, 90)),
        ("ra,dec,ra_err,dec_err,rho\n@,1,1,0.6", (1.6**0.5, 0.4**0.5, 45)),
        ("ra,dec,a,b,theta,total_err\n@,0.3,0.2,10,2", (2, 2, 0)),
        ("ra,dec,a,b,theta,pos_err\n@,0.3,0.2,10,2", (2, 2, 0)),
        ("ra,dec,ra_err,dec_err,ra_err_tot,dec_err_tot\n@,0.1,0.1,0.5,0.4", (0.5, 0.4, 90)),
    ],
)
def test_an_ellipse_is_advised_on_as_a_whole(tmp_path, places, axes):
    (found,) = paste_back(*image(tmp_path, GALAXY, places))[0].images[0].localisations
    assert (found.a, found.b, found.theta) == pytest.approx(axes)


def test_a_correlation_is_used_or_reported(tmp_path):
    read, said = outcome(
        image(tmp_path, GALAXY, "ra,dec,ra_err,dec_err,ra_dec_corr\n@,1,1,-0.6")[1]
    )
    assert (read.images[0].localisations[0].theta, said) == (pytest.approx(135), [])
    (said,) = outcome(image(tmp_path, GALAXY, "ra,dec,a,b,theta,corr\n@,1,1,0,-0.6")[1])[1]
    assert "corr is not used" in str(said)


def test_half_an_ellipse_leaves_its_other_half_unexplained(tmp_path):
    section, run = image(tmp_path, GALAXY, "ra,dec,berr,aerr\n@,0.4,6")
    (said,) = outcome(run | {section: [run[section][0] | {"columns": {"pos_err": "berr"}}]})[1]
    assert "aerr is not used" in str(said)


@pytest.mark.parametrize(
    "heading",
    ["zCMB", "Z_SDSS", "zs", "bestz", "z_ref", "zDESI", "col6", "Rotverschiebung"],
)
def test_a_redshift_is_offered_whatever_its_heading(tmp_path, heading):
    mended = paste_back(*image(tmp_path, f"{PLAIN},{heading}\n@,0.9,21.2,0.27"))[0]
    assert mended.images[0].candidates.z == [0.27]
    mended = paste_back(*survey(tmp_path, f"{RADIO},{heading}\nA,410,38,15,0.27"))[0]
    assert mended.surveys[0].bursts.z == [0.27]


@pytest.mark.parametrize(
    ("heading", "good", "bad"), [("z_quality", 4, 1), ("zwarn_rr", 0, 4), ("z_flag", 3, 2)]
)
def test_an_unknown_quality_flag_draws_advice_that_drops_redshifts(tmp_path, heading, good, bad):
    text = f"{PLAIN},z,{heading}\n@,0.9,21.2,0.3,{good}\n150.001,-30,0.9,20,1.4,{bad}"
    results = [read.images[0].candidates.z for read in paste_back(*image(tmp_path, text))]
    assert any(z[0] == 0.3 and np.isnan(z[1]) for z in results)


def test_a_column_that_the_user_names_faces_the_checks(tmp_path):
    section, run = survey(tmp_path, "frb,DM,SNR,dm2\nA,410,15,372\nB,655,22,622")
    run[section][0] |= {"columns": {"DMG": "dm2"}}
    assert outcome(run)[0] is None
    as_excess, *_, insisted = (read.surveys[0].bursts.dm_ism for read in paste_back(section, run))
    assert (as_excess.tolist(), insisted.tolist()) == ([38, 33], [372, 622])


def test_a_stored_fit_opens_despite_a_mistake(tmp_path):
    run = image(tmp_path, f"{PLAIN},type\n@,0.9,21.2,STAR\n@,0.9,21.2,EXP")[1]
    run["survey"][0]["file"] = write(tmp_path, f"{RADIO}\nA,410,38,15")
    with mistakes_as_warnings():
        fitted = read_run(run)
    with pytest.warns(fastzdm.FastzdmWarning, match="mark stars"):
        again = stored_run(describe(fitted, fitted.sampler, tmp_path), tmp_path)
    assert len(again.images[0].candidates) == 2


def test_advice_that_brings_a_fault_is_not_shown(tmp_path):
    (said,) = outcome(survey(tmp_path, "frb,DM,SNR,DM_disc\nA,410,15,372\nB,655,22,622")[1])[1]
    assert [from_toml(advice) for advice in said.advice] == [{"columns": {"DM_disc": False}}]


def test_advice_on_a_fault_far_down_a_long_table(tmp_path):
    rows = "".join(f"B{k},{'' if k == 5500 else 400},30,15\n" for k in range(6000))
    (mended,) = paste_back(*survey(tmp_path, f"{RADIO}\n{rows}"))
    assert len(mended.surveys[0].bursts) == 5999


def test_a_sound_table_is_read_once(monkeypatch):
    monkeypatch.setattr(findings, "_Trials", None)
    assert len(read_run(document([place()], [galaxy()], bursts())).images[0]) == 1


def test_init_takes_its_own_advice(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path, "frb,DM,DM_MW,z\nA,410,372,0.3\nB,655,622,0.5\nC,,30,0.2\n")
    init = ["init", "--from", "bursts.csv", "--telescope", "none"]
    assert command(init) == 2
    said = capsys.readouterr().err
    for flags in ("--where 'DM!='", "--columns DM_excess=DM_MW"):
        assert flags in said
        init += shlex.split(flags)
    assert command(init) == 0
    assert read_run("run.toml").surveys[0].bursts.dm_ism.tolist() == [38, 33]


@pytest.mark.parametrize(
    "keys", [{}, {"error": 30, "radius": 120}, {"error": 0.05, "shapes": True}]
)
def test_no_simulated_sample_is_taken_for_a_mistake(tmp_path, keys):
    sample = fastzdm.simulate(bursts=60, seed=3, redshifts="all", **keys)
    assert outcome(sample.write(tmp_path))[1] == []
