"""One chain file: HDF5 in the layout of emcee's HDFBackend."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from fastzdm.datatypes.chain import Chain, EnsembleState, Provenance
from fastzdm.io.chains.sealed_file import open_sealed, read_arrays, write_arrays, writing_sealed

FORMAT = 3


def write_chain(path: Path, chain: Chain) -> None:
    steps, walkers, dimensions = chain.points.shape
    with writing_sealed(path, "chain", FORMAT) as file:
        group = file.create_group("mcmc")
        group.attrs.update(
            version=chain.provenance.versions["emcee"],
            nwalkers=walkers,
            ndim=dimensions,
            has_blobs=False,
            iteration=steps,
        )
        group["chain"] = chain.points
        group["log_prob"] = chain.ln_posterior
        group["accepted"] = np.concatenate([e.accepted for e in chain.ensembles], dtype=float)
        ours = file.create_group("fastzdm")
        ours.attrs.update(format=FORMAT, first_step=chain.first_step)
        ours["names"] = chain.provenance.names
        ours["provenance"] = json.dumps(asdict(chain.provenance))
        ours["ensembles"] = json.dumps(
            [{k: v for k, v in vars(state).items() if k != "moves"} for state in chain.ensembles]
        )
        for index, state in enumerate(chain.ensembles):
            write_arrays(ours, f"moves/{index}", state.moves)
        write_arrays(ours, "derived", chain.derived)


def read_chain(path: Path) -> Chain:
    with open_sealed(path, "chain", FORMAT) as file:
        ours = file["fastzdm"]
        return Chain(
            Provenance(**json.loads(ours["provenance"][()])),
            tuple(
                EnsembleState(**state, moves=read_arrays(ours, f"moves/{index}"))
                for index, state in enumerate(json.loads(ours["ensembles"][()]))
            ),
            file["mcmc/chain"][()],
            file["mcmc/log_prob"][()],
            int(ours.attrs["first_step"]),
            read_arrays(ours, "derived"),
        )
