"""A chain file: HDF5 in the layout of emcee's HDFBackend, behind a format number and a checksum.

HDF5 only ever sees memory. Its file locks fail on shared file systems, and it copes badly with
a full disk or a damaged file.
"""

import hashlib
import io
import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import h5py
import numpy as np

from fastzdm.datatypes.arrays import Floats
from fastzdm.datatypes.chain import Chain, EnsembleState, Provenance
from fastzdm.errors import InputError
from fastzdm.writing import write_whole

# HDF5 leaves this many bytes at the start of the file to us.
_USER_BLOCK = 512

FORMAT = 3


class DamagedFileError(InputError):
    """The file could be read, and is not what was written."""


@contextmanager
def writing_sealed(path: Path, kind: str, version: int) -> Iterator[h5py.File]:
    memory = io.BytesIO()
    with h5py.File(memory, "w", userblock_size=_USER_BLOCK) as file:
        yield file
    content = memory.getbuffer()
    digest = hashlib.sha256(content[_USER_BLOCK:]).hexdigest()
    stamp = f"fastzdm {kind} {version} sha256 {digest}\n".encode()
    content[: len(stamp)] = stamp
    write_whole(path, content)


def is_stamped(path: Path, kind: str) -> bool:
    """Whether fastzdm wrote it, whole or not."""
    start = f"fastzdm {kind} ".encode()
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(len(start)) == start


def open_sealed(path: Path, kind: str, newest: int) -> h5py.File:
    """A file that cannot be opened raises OSError: it is never taken for an empty one."""
    content = path.read_bytes()
    stamp = re.match(rb"fastzdm %b (\d+) sha256 ([0-9a-f]{64})\n" % kind.encode(), content)
    if stamp and int(stamp[1]) > newest:
        raise InputError(
            f"this version reads {kind} format {newest}, not {int(stamp[1])}",
            file=path,
            remedy="Upgrade fastzdm.",
        )
    digest = hashlib.sha256(memoryview(content)[_USER_BLOCK:]).hexdigest()
    if not stamp or stamp[2].decode() != digest:
        raise DamagedFileError(
            "has been damaged or changed since it was written"
            if stamp
            else f"is not a {kind} that fastzdm wrote",
            file=path,
            remedy="Restore it from a copy, or start again with --force.",
        )
    return h5py.File(io.BytesIO(content), "r")


def write_arrays(parent: h5py.Group, name: str, arrays: Mapping[str, Floats]) -> None:
    if arrays:
        parent.create_group(name, track_order=True).update(arrays)


def read_arrays(parent: h5py.Group, name: str) -> dict[str, Floats]:
    return {key: array[()] for key, array in parent.get(name, {}).items()}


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
