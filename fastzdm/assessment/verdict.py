"""The model checks in words: each failure with what to try, and what was not tested."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from fastzdm.datatypes.run import Run
from fastzdm.errors import some_of
from fastzdm.io.runs.run_files import CAVEATS
from fastzdm.likelihood.joint import Likelihood
from fastzdm.likelihood.outputs.dependence import without_effect


@dataclass(frozen=True)
class Quantity:
    """How the report words one checked quantity, and a misfit on either side of it."""

    heading: str
    subject: str
    low: str
    high: str
    advice: str
    parameters: str
    """Those worth freeing. The advice names the ones that are held, and that move ln L."""
    numbers: str = ""
    """How to state the observed and the predicted value."""


_MEDIANS, _COUNTS = "median {:.3g} against {:.3g}", "{:,.0f} against {:,.1f}"
_OF_DM = "mu_host sigma_host log_F p_wrong"

QUANTITIES = {
    "dm": Quantity(
        "DM", "DMs", "lower", "higher",
        "Check the survey's threshold, DM limit and DM_ISM.",
        "n_sfr t_delay log_Emax mu_host",
        "median DM - DM_ISM {:,.0f} against {:,.0f}",
    ),
    "dm_given_z": Quantity(
        "DM at its redshift", "DMs for their redshifts", "lower", "higher",
        "Check DM_ISM, MAX_DM and the worst-fitted bursts.",
        _OF_DM,
    ),
    "snr": Quantity(
        "S/N", "S/N values", "lower", "higher",
        "Raise the S/N threshold to where the search is complete.",
        "gamma",
        "median {:.2f} times the threshold against {:.2f}",
    ),
    "width": Quantity(
        "Width", "widths", "smaller", "larger",
        "Set given_widths = true in [[survey]], and check whether the widths include smearing and "
        "sampling.",
        "mu_width sigma_width",
        "median {:.3g} ms against {:.3g}",
    ),
    "beam": Quantity(
        "B", "values of B", "lower", "higher",
        "Check that B and the beam's histogram are both relative to the beam's centre.",
        "",
        _MEDIANS,
    ),
    "redshift": Quantity(
        "Redshift", "hosts' redshifts", "lower", "higher",
        'Check the threshold and the worst-fitted bursts. If only near hosts were measured, set '
        'redshifts = "complete".',
        _OF_DM,
    ),
    "count": Quantity(
        "Count", "bursts", "fewer", "more numerous",
        "Check the survey's exposure and threshold, or set use_count = false.",
        "log_rate",
        _COUNTS,
    ),
    "repeaters": Quantity(
        "Repeaters", "repeaters", "fewer", "more numerous",
        "Check the time on each field.",
        "log_r_min log_r_max gamma_rep",
        _COUNTS,
    ),
    "magnitude": Quantity(
        "Host magnitude", "hosts' magnitudes", "brighter", "fainter",
        "Check the images' depth and band, and try another host model.",
        "host_slope f_sfr k_naive",
    ),
    "offset": Quantity(
        "Host offset", "hosts' offsets", "smaller", "larger",
        "Check that ellipses are one-sigma with their systematic part, and that sizes are "
        "half-light radii.",
        "theta0",
    ),
    "unseen": Quantity(
        "Unseen hosts", "unseen hosts", "fewer", "more numerous",
        "Check the images' depth and searched region, and list every image that was taken, "
        "empty or not. Try another host model.",
        "",
        _COUNTS,
    ),
    "field": Quantity(
        "Field galaxies", "field galaxies", "fewer", "more numerous",
        "Check the images' depth, magnitude limits and searched region, and remove stars. If "
        'galaxies are missing, set depth = "measured".',
        "",
        _COUNTS,
    ),
}  # fmt: skip


Check = dict[str, Any]


def find_failures(
    like: Likelihood, checks: list[Check], limit: float, bursts: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """One for the impossible `bursts` and one for each quantity that fails, the worst first."""
    failures = []
    if impossible := [burst for burst in bursts if burst["status"] == "impossible"]:
        advice = "Check each one's DM, DM_ISM, S/N and host, and correct it or exclude it."
        failures.append({
            "quantity": "burst",
            "surveys": list(dict.fromkeys(burst["survey"] for burst in impossible)),
            "p_value": impossible[0]["expected"],
            "finding": f"The model all but rules out {_named(impossible)}.",
            "advice": advice + _freeing(like, QUANTITIES[impossible[0]["quantity"]].parameters),
        })  # fmt: skip
    for name, quantity in QUANTITIES.items():
        own = [check for check in checks if check["quantity"] == name]
        if failed := sorted((c for c in own if c["passed"] is False), key=itemgetter("p_value")):
            surveys = [check["survey"] for check in failed if check["survey"] is not None]
            # All surveys together are named only where no single one explains the failure.
            worst = next((check for check in failed if check["survey"] is not None), failed[0])
            sentences = [_misfit(worst, limit), _disagreement(own, limit)]
            if surveys[1:]:
                sentences.insert(1, f"This check also fails in {some_of(surveys[1:])}.")
            failures.append({
                "quantity": name,
                "surveys": surveys,
                "p_value": failed[0]["p_value"],
                "finding": " ".join(filter(None, sentences)),
                "advice": quantity.advice + _freeing(like, quantity.parameters),
            })  # fmt: skip
    return sorted(failures, key=itemgetter("p_value"))


def _freeing(like: Likelihood, parameters: str) -> str:
    held = [name for name in parameters.split() if name not in like.priors | like.run.ties]
    idle = without_effect(like, held)
    useful = [name for name in held if name not in idle]
    return f" Try freeing {some_of(useful)}." if useful else ""


def _named(bursts: Sequence[Mapping[str, Any]]) -> str:
    def one(burst: Mapping[str, Any]) -> str:
        # The tails of the model's tables are no better than this.
        chance = f"of {burst['chance']:.0e}" if burst["chance"] > 1e-9 else "below 1e-09"
        return f"{burst['frb']} in {burst['survey']} ({burst['finding']}: a chance {chance})"

    return some_of(map(one, bursts), 3)


def _misfit(check: Check, limit: float) -> str:
    quantity, sigmas = QUANTITIES[check["quantity"]], check["sigmas"]
    # A shift also moves values into a tail, so it is named first.
    kind = next((kind for kind in ("shift", "spread") if abs(sigmas.get(kind, 0)) >= limit), None)
    if kind is None:
        return ""
    words = (quantity.low, quantity.high) if kind == "shift" else ("less spread", "more spread")
    details = [f"{abs(sigmas[kind]):.1f} sigma"]
    if kind == "shift" and check["predicted"] is not None:
        details.append(quantity.numbers.format(check["observed"], check["predicted"]))
    where = "all surveys together" if check["survey"] is None else check["survey"]
    return (
        f"In {where}, {quantity.subject} are {words[sigmas[kind] > 0]} than predicted "
        f"({'; '.join(details)})."
    )


def _disagreement(checks: list[Check], limit: float) -> str:
    """The checks of one quantity end with that of all surveys together, if there are several."""
    *surveys, together = checks
    if (sigmas := together["sigmas"].get("apart", 0)) < limit:
        return ""
    low, *_, high = sorted(surveys, key=lambda check: check["sigmas"]["shift"])
    quantity = QUANTITIES[together["quantity"]]
    return (
        f"The surveys disagree ({sigmas:.1f} sigma): against their predictions, {quantity.subject} "
        f"are {quantity.low} in {low['survey']} than in {high['survey']}."
    )


def verdict_text(summary: Mapping[str, Any], run: Run) -> dict[str, Any]:
    """The `verdict` on the rest of `model_checks`, and the `remarks` with which it ends."""
    remarks = []
    if doubtful := [b for b in summary["least_likely"] if b["status"] == "wrong redshift"]:
        remarks.append(
            f"Possible only with a wrong redshift, which the fit allows: {_named(doubtful)}."
        )
    for status, opening in (
        ("fitted", "Checks that are fitted, and so no test"),
        ("not made", "Checks not made"),
    ):
        own = (c for c in (*summary["checks"], *summary["not_made"]) if c["status"] == status)
        each = (f"{QUANTITIES[c['quantity']].heading} (with {c['setting']})" for c in own)
        if listed := some_of(dict.fromkeys(each)):
            remarks.append(f"{opening}: {listed}.")
    if run.source in CAVEATS:
        remarks.append(CAVEATS[run.source])
    opening = {
        True: "Model checks passed: the data agree with the fitted model (tests made: {}).",
        False: "Model checks failed: the model does not fit these data.",
        None: "No model check could be made.",
    }[summary["passed"]].format(summary["scores"])
    failures = (f"{failure['finding']} {failure['advice']}" for failure in summary["failures"])
    return {"verdict": "\n- ".join([opening, *failures, *remarks]), "remarks": remarks}
