"""How far each row of a profiled scan falls short of `maximise` at the same point.

python -m bench.validation.profiled_rows

The sample is the scan tutorial's, with all nine other radio parameters free.
"""

import warnings

import numpy as np

import fastzdm


def main():
    warnings.simplefilter("ignore", fastzdm.FastzdmWarning)
    sample = fastzdm.simulate(bursts=10_000, images=False, values={"log_Emin": 38.22}, seed=1)
    like = fastzdm.Likelihood(sample.run)
    table = fastzdm.scan(like, {"log_Emin": np.linspace(36, 39, 31)}, progress=False).table
    short = []
    for place, height in table.iterrows("log_Emin", "ln_likelihood"):
        short.append(fastzdm.maximise(like, {"log_Emin": place}).ln_likelihood - height)
        print(f"{place:6.1f}{short[-1]:8.3f}", flush=True)
    print(f"the scan is at most {max(short):.3f} below maximise, and {-min(short):.3f} above")


if __name__ == "__main__":
    main()
