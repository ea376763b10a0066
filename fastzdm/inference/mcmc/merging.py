"""Fits of one run, joined as the ensembles of one chain.

Ensembles share their steps, so a longer fit is thinned to the shortest. A fit that stops when it
has converged is long because its steps are correlated. Thinning it loses few independent samples,
where cutting it short would lose most, and perhaps a peak.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fastzdm.datatypes.arrays import Integers
from fastzdm.datatypes.chain import Chain, EnsembleState, joined
from fastzdm.datatypes.run import WHEN_TO_STOP
from fastzdm.errors import InputError, some_of
from fastzdm.inference.mcmc.posterior import drift
from fastzdm.inference.mcmc.result import FitResult
from fastzdm.inference.mcmc.stored_fits import likelihood_of_fit
from fastzdm.inference.parallel.pool import Pool
from fastzdm.inference.stored_runs import Source, changes_from
from fastzdm.io.runs.input_paths import moved
from fastzdm.io.runs.provenance import changes, history, is_dated
from fastzdm.version import made


def leading_fit(fits: Sequence[FitResult]) -> FitResult:
    """One in today's format, if there is one, stands for them all."""
    return min(fits, key=lambda fit: is_dated(fit._stored.provenance))


def merged_chain(fits: Sequence[FitResult], out: Path, run: Source | None) -> Chain:
    """As it is to be stored in `out`. `run` is the run file, if the fits cannot find it."""
    first = leading_fit(fits)
    _refuse_other_runs(first, fits, run)
    _refuse_repeated_seeds(fits)
    chains = _equally_long([fit._stored for fit in fits])
    ensembles = tuple(state for chain in chains for state in chain.ensembles)
    sampler = fits[0].settings["sampler"] | {"ensembles": len(ensembles)}
    if not sampler["until_converged"]:
        sampler["steps"] = chains[0].end
    lengths = " + ".join(str(len(fit.chain)) for fit in fits)
    provenance = moved(first._stored.provenance, first.folder, out)
    provenance = replace(
        provenance,
        settings=provenance.settings | {"sampler": sampler},
        made=history((c.provenance for c in chains), made() | {"merged": f"{lengths} steps"}),
        first_format=min(chain.provenance.first_format for chain in chains),
    )
    return Chain(
        provenance,
        ensembles,
        np.concatenate([chain.points for chain in chains], axis=1),
        np.concatenate([chain.ln_posterior for chain in chains], axis=1),
        derived=joined([chain.derived for chain in chains], axis=1),
    )


def _equally_long(chains: Sequence[Chain]) -> list[Chain]:
    """Warm-ups and what follows them are thinned apart, so that the warm-ups end together."""
    steps = min(chain.end for chain in chains)
    warm_ups = [_warm_up(chain) for chain in chains]
    settled = (c.end - warm for c, warm in zip(chains, warm_ups, strict=True) if warm is not None)
    later = min([steps, *settled])
    thinned = []
    for chain, warm_up in zip(chains, warm_ups, strict=True):
        if warm_up is None:
            # Its tuning goes on from its latest steps.
            rows = np.arange(chain.end - steps, chain.end)
        else:
            turn = max(warm_up, steps - later)
            rows = np.append(_evenly(0, turn, steps - later), _evenly(turn, chain.end, later))
        thinned.append(_at_steps(chain, rows))
    return thinned


def _warm_up(chain: Chain) -> int | None:
    ends = [chain.end if state.warm_up is None else state.warm_up for state in chain.ensembles]
    return max(ends) if max(ends) < chain.end else None


def _evenly(start: int, end: int, count: int) -> Integers:
    """So many of these steps, with the last, from which the chain is resumed."""
    return start - 1 + np.arange(1, count + 1) * (end - start) // max(count, 1)


def _at_steps(chain: Chain, rows: Integers) -> Chain:
    def restated(state: EnsembleState) -> EnsembleState:
        moves, warm_up = dict(state.moves), state.warm_up
        if "restart" in moves:
            moves["restart"] = np.array(rows.searchsorted(moves["restart"]))
        return replace(
            state,
            warm_up=None if warm_up is None else int(rows.searchsorted(warm_up)),
            accepted=[round(count * len(rows) / chain.end) for count in state.accepted],
            moves=moves,
        )

    return replace(
        chain,
        ensembles=tuple(map(restated, chain.ensembles)),
        points=chain.points[rows],
        ln_posterior=chain.ln_posterior[rows],
        derived={name: values[rows] for name, values in chain.derived.items()},
    )


def _refuse_other_runs(first: FitResult, fits: Sequence[FitResult], run: Source | None) -> None:
    may_differ, ours = ("seed", "ensembles", *WHEN_TO_STOP), first._stored.provenance
    for fit in fits:
        own = fit._stored.provenance
        if is_dated(own) and not is_dated(ours):
            # What an earlier release did not record is found from the run itself.
            like = likelihood_of_fit(first, run)
            found = changes_from(own, like.run, ours, first.folder, but_for=may_differ)
            reason = some_of(found, 6) or drift(Pool(like), fit._stored)
        else:
            found = changes(ours, own, but_for=may_differ) or _assessed_differences(first, fit)
            reason = some_of(found, 6)
        if reason:
            raise InputError(
                f"is not a fit of the same run as {first.folder}: {reason}",
                file=fit.folder,
                remedy="Merge fits that differ only in their seeds.",
            )


def _assessed_differences(*fits: FitResult) -> list[str]:
    """Of data in memory, earlier releases recorded only what their summaries hold."""
    one, other = (fit.summary.get("evidence", {}).get("data", {}) for fit in fits)
    return [f"their {part} differ" for part, own in one.items() if other.get(part, own) != own]


def _refuse_repeated_seeds(fits: Sequence[FitResult]) -> None:
    seeds: dict[int, Path | None] = {}
    for fit in fits:
        for state in fit._stored.ensembles:
            if state.seed in seeds:
                raise InputError(
                    f"has seed {state.seed}, as {seeds[state.seed]} has, so it is the same chain",
                    file=fit.folder,
                    remedy="Give each fit its own --seed.",
                )
            seeds[state.seed] = fit.folder
