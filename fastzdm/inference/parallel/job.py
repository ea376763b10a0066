"""Which processes do the work: this one alone, or the ranks that mpiexec or srun started."""

from typing import TYPE_CHECKING

from fastzdm.inference.parallel.pool import Pool, launched_ranks, within_allocation

if TYPE_CHECKING:
    from fastzdm.inference.parallel.mpi_pool import Ranks
    from fastzdm.likelihood.joint import Likelihood

_ranks: "Ranks | None" = None


def use_mpi() -> None:
    """From here on, `fit` and `scan` use all the ranks that mpiexec or srun started.

    Only rank 0 returns. The others serve it and exit when it does, so call this after defining
    your own models, and before reading or writing anything. With one process it does nothing.
    """
    global _ranks
    if _ranks is None and (size := launched_ranks()) != 1:
        from fastzdm.inference.parallel.mpi_pool import start_job

        _ranks = start_job(size)


def pool_for(like: "Likelihood") -> Pool:
    """Put every rank to work on this likelihood, in place of any earlier one."""
    if _ranks:
        return _ranks.pool(like)
    like.threads = within_allocation(like.threads)
    return Pool(like)
