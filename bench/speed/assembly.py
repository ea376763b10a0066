"""Checks in the assembly that the hot kernels are vectorised, on a processor without AVX-512.

    python -m bench.speed.assembly [--cpu haswell] [--show KERNEL]

It compiles for an x86-64 target, and counts each kernel's floating-point multiplications.
"""

import argparse
import os
import re
import sys
import tempfile
from dataclasses import replace

# Running sums and bookkeeping, a few microseconds each.
SCALAR = {"expand", "tabulate_sources", "lay_ladders", "plan_rows", "sum_bursts", "add_up"}
MULTIPLY = r"^\s+v?(?:fn?m(?:add|sub)\d+|mul)"


def compiled_kernels():
    from fastzdm import Likelihood
    from fastzdm.kernels.entries import entry, pack
    from fastzdm.kernels.optical.positions import tabulate_ellipses
    from tests.reference.samples import DRIFT_BEAM, TELESCOPE, sample_run, survey

    run = sample_run([survey(replace(TELESCOPE, beam=DRIFT_BEAM))], hosts="naive", repeaters=True)
    like = Likelihood(run)
    like()
    compiled = {"tabulate_ellipses": tabulate_ellipses}
    for stage in like._pipeline.present:
        compiled[stage.kernels[0].__name__] = entry(stage.kernels[0], pack(stage.work, []))
    hot = {name: kernel for name, kernel in compiled.items() if name not in SCALAR}
    return {name: kernel.inspect_asm(kernel.signatures[0]) for name, kernel in hot.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cpu", default="haswell")
    parser.add_argument("--show", metavar="KERNEL", help="print this kernel's assembly")
    arguments = parser.parse_args()
    # Code from the cache has no assembly to inspect.
    with tempfile.TemporaryDirectory() as empty:
        os.environ.update(FASTZDM_CACHE=empty, NUMBA_CPU_NAME=arguments.cpu, NUMBA_CPU_FEATURES="")
        kernels = compiled_kernels()
    if arguments.show:
        print(kernels[arguments.show])
        return

    print(f"{'kernel':<22}{'vector':>8}{'scalar':>8}{'AVX-512':>9}")
    failed = []
    for name, text in kernels.items():
        vector = len(re.findall(MULTIPLY + r"p[sd].*%[yz]mm", text, re.MULTILINE))
        scalar = len(re.findall(MULTIPLY + r"s[sd]", text, re.MULTILINE))
        print(f"{name:<22}{vector:>8}{scalar:>8}{text.count('%zmm'):>9}")
        if not vector:
            failed.append(name)
    if failed:
        sys.exit(f"not vectorised: {', '.join(failed)}")


if __name__ == "__main__":
    main()
