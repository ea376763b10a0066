"""The examples under "Adding a kernel" in docs/contributing.md."""

import re
import shutil
from collections import namedtuple

import numpy as np
import pytest

from fastzdm import Likelihood
from fastzdm.kernels.simd.lanes import aligned, aligned_zeros
from fastzdm.likelihood.numerics.stage import POINT
from fastzdm.physics.cosmology import Cosmology
from tests.kernels.test_compiler import ROOT, finish, start
from tests.reference.samples import sample_run

SECTION = (ROOT / "docs" / "contributing.md").read_text("utf-8").partition("## Adding a kernel")[2]
EXAMPLES = re.findall(r"```python\n(.*?)```", SECTION, re.S)
Damping = namedtuple("Damping", "rows depth damped")


def test_a_new_stage_takes_the_three_steps_and_compiles_alone(tmp_path):
    like = Likelihood(sample_run())
    z = like._pipeline.layout.grids.redshift.z
    means = [Cosmology(H0).mean_dm(z[z >= 1][0]) for H0 in (60.0, 80.0)]
    expected = [like(H0=60.0), like(H0=80.0)] - ((np.array(means) - 950) / 50) ** 2 / 2

    for package in ("fastzdm", "kernels"):
        shutil.copytree(ROOT / package, tmp_path / package, symlinks=True)
    (tmp_path / "tests").symlink_to(ROOT / "tests")
    for code in EXAMPLES[:2]:
        (tmp_path / code.splitlines()[0].removeprefix("# ")).write_text(code)
    stages = tmp_path / "fastzdm" / "likelihood" / "pipeline" / "stages.py"
    listed = stages.read_text().replace("\n    Expansion,\n", "\n    Expansion, MeasuredMeanDM,\n")
    stages.write_text(f"from fastzdm.likelihood.radio.mean_dm import MeasuredMeanDM\n{listed}")

    code = "from fastzdm import Likelihood; from tests.reference.samples import sample_run\n"
    code += "like = Likelihood(sample_run()); print(like(H0=60.0), like(H0=80.0))"
    found, notices = finish(start(code, tmp_path))
    assert list(map(float, found)) == pytest.approx(expected, abs=1e-6)
    # Unless an earlier run of this test has left it in the cache.
    assert re.findall(r"Compiling (.*?)(?: for|\.)", notices) in (["weigh_mean_dm"], [])


def test_the_example_runs_alone_and_in_parallel():
    code = EXAMPLES[-1]
    assert len([line for line in code.splitlines() if line]) <= 15
    example = {"__name__": "example"}
    exec(code, example)

    rows, depth = aligned(np.random.default_rng(0).random((5, 32))), aligned(np.arange(32) / 10)
    work, points = Damping(rows, depth, aligned_zeros(2, 5, 32)), np.zeros(1, POINT)
    points["gamma"] = 0.7
    example["damp_in_parallel"](work, points)
    example["damp"](work, points[0], 1, 0, 0, len(rows))
    np.testing.assert_allclose(work.damped[0], rows * np.exp(-0.7 * depth), rtol=1e-6)
    assert np.array_equal(work.damped[0], work.damped[1])
