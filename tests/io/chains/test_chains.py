"""The stored formats. Never make tests/data/stored-fit (format 1) or stored-fit-2 again."""

import json
import shutil
from pathlib import Path

import emcee
import h5py
import numpy as np
import pytest

from fastzdm import InputError, fit, load_fit
from fastzdm.datatypes.run import Tie
from fastzdm.parameters import PRESETS
from tests.inference.toys import Toy

STORED = Path(__file__).parents[2] / "data" / "stored-fit"
FIRST = [68.95874733901624, -1.1257500939102603, -1.9349644511784163]
LAST = [70.83896781984976, -0.9848809635141369, -1.9297148919082114]

pytestmark = pytest.mark.filterwarnings("ignore:the chain has not converged|the version of")


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED, tmp_path / "fit")


def layout(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda name, item: found.update({name: sorted(item.attrs)}))
        provenance = json.loads(file["fastzdm/provenance"][()])
        return found, sorted(provenance), sorted(json.loads(file["fastzdm/ensembles"][()])[0])


def test_a_stored_chain_and_its_checkpoint_are_read():
    result = load_fit(STORED)
    assert result.names == ("H0", "gamma", "alpha") and result.chain.shape == (25, 6, 3)
    assert (result.chain[0, 0].tolist(), result.chain[-1, -1].tolist()) == (FIRST, LAST)
    assert result.settings["parameters"]["H0"] == {"min": 60, "max": 80}
    assert result.versions["fastzdm"] == "0.1.0"


def test_a_stored_fit_resumes_and_is_keeps_all_that_it_held(folder):
    result = fit(Toy(fixed=PRESETS["james26"], settings={"format": 2}), folder, resume=True)
    assert result.chain.shape == (40, 6, 3) and result.chain[24, -1].tolist() == LAST
    (items, *keys), (old_items, *old_keys) = (
        layout(path / "chain.h5") for path in (folder, STORED)
    )
    assert items.items() >= old_items.items()
    assert all(set(new) >= set(old) for new, old in zip(keys, old_keys, strict=True))
    old, new = (json.loads((path / "summary.json").read_text()) for path in (STORED, folder))
    assert new == result.summary and new["format"] == old["format"]
    assert {key: type(new[key]) for key in old} == {key: type(old[key]) for key in old}
    assert new["parameters"]["H0"].keys() >= old["parameters"]["H0"].keys()


def test_a_stored_warm_up_resumes_and_is_written_in_the_same_layout(tmp_path):
    stored = STORED.with_name("stored-fit-2")
    folder = shutil.copytree(stored, tmp_path / "fit")
    toy = Toy(ties={"gamma_high": Tie("gamma")}, fixed=PRESETS["james26"])
    before = load_fit(folder)
    assert np.array_equal(before.derived["gamma_high"], before.samples[:, 1])
    fit(toy, folder, resume=True, steps=6)
    (new, _, new_keys), (old, _, old_keys) = (layout(at / "chain.h5") for at in (folder, stored))
    assert new_keys == old_keys
    added = {name.removeprefix("fastzdm/moves/0/") for name in new.keys() - old.keys()}
    assert added == {"differential", "seen", "summits"}
    assert old.keys() - new.keys() == {"fastzdm/moves/0/restart"}
    result = fit(toy, folder, resume=True, steps=2000, until_converged=True)
    assert result.converged and np.array_equal(result.chain[:5], before.chain)


def test_emcee_reads_the_chain(tmp_path):
    result = fit(Toy(), tmp_path, steps=30, ensembles=2)
    backend = emcee.backends.HDFBackend(tmp_path / "chain.h5", read_only=True)
    assert backend.shape == (24, 3) and backend.iteration == 30
    assert np.array_equal(backend.get_chain(), result.chain)
    assert np.array_equal(backend.get_last_sample().log_prob, result.ln_posterior[-1])
    assert backend.accepted.mean() / 30 == pytest.approx(result.summary["acceptance"])


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda content: content.replace(b"chain 1", b"chain 4", 1), "not 4. Upgrade"),
        (lambda content: content[:-1], "damaged"),
        (lambda content: content[:9000] + bytes([content[9000] ^ 1]) + content[9001:], "damaged"),
        (lambda content: b"", "not a chain that fastzdm wrote"),
    ],
)
def test_a_newer_or_damaged_chain_is_refused_and_left_alone(harm, message, folder):
    content = harm((folder / "chain.h5").read_bytes())
    (folder / "chain.h5").write_bytes(content)
    with pytest.raises(InputError, match=message):
        fit(Toy(), folder, resume=True)
    assert (folder / "chain.h5").read_bytes() == content


def test_a_folder_without_a_chain(tmp_path):
    with pytest.raises(InputError, match="holds no chain"):
        load_fit(tmp_path)
