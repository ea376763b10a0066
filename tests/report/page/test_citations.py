import re
from pathlib import Path

import pytest

from fastzdm import simulate
from fastzdm.api import read_run
from fastzdm.report.page import citations as cited
from fastzdm.report.page.citations import sources

pytestmark = pytest.mark.filterwarnings("ignore::fastzdm.FastzdmWarning")


def keys(run):
    return [source.key for source, _ in cited.citations(run)]


def test_every_source_has_a_number_and_a_link_in_the_docs():
    page = (Path(__file__).parents[3] / "docs" / "citing.md").read_text(encoding="utf-8")
    for source in sources().values():
        assert re.fullmatch(r"doi:10\.\d{4}/\S+|arXiv:\d{4}\.\d{4,5}", source.identifier)
        assert source.name in page
        assert f"/{source.doi or source.arxiv})" in page


def test_every_key_that_may_be_cited_is_a_source():
    named = set(re.findall(r'"([A-Za-z]+20\d\d\w*)"', Path(cited.__file__).read_text()))
    assert named - {"sharma2024", "NE2025"} <= sources().keys()


def test_a_run_cites_what_it_uses_once():
    radio = keys(simulate(bursts=3, images=False, seed=1).run)
    run = simulate(hosts="luminosity", bursts=3, shapes=True, redshifts="all", seed=1).run
    added = [key for key in keys(run) if key not in radio]
    assert " ".join(added) == (
        "Driver2016 Strauss2002 Lilly2007 LeFevre2013 Aggarwal2021 James2026PATH Gupta2016"
    )
    assert re.findall(r"^@misc\{(\w+),", cited.bibtex(run), re.MULTILINE) == keys(run)


@pytest.mark.public_data
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("craft-ics", {"Shannon2025", "Loudas2025", "FRBpackage"}),
        ("hosts-2026", {"Shannon2025", "Sharma2024", "Lilly2007"}),
        ("localised", {"Connor2025", "Ocker2026", "CHIME2025"}),
    ],
)
def test_bundled_runs_credit_their_data(name, expected):
    assert expected <= set(keys(read_run(name)))


def test_bibtex_is_ascii_and_keeps_surnames_whole():
    entries = {key: source.bibtex() for key, source in sources().items()}
    assert all(
        entry.isascii() and entry.count("{") == entry.count("}") for entry in entries.values()
    )
    assert r"author = {{Le F{\`e}vre} and others}," in entries["LeFevre2013"]
    assert "author = {{Wang} and {Brunner} and {Dolence}}," in entries["Wang2013"]
