"""The CRAFT ICS fit, with ln L and with log10 L as the paper's sampler had it.

python -m bench.paper.craft
"""

import numpy as np

from bench.paper.tools import COLOURS, estimates, fitted, print_row, save, shown
from fastzdm.api import read_run
from fastzdm.parameters import PARAMETERS
from fastzdm.report.plots.style import panels, styled

TEMPERATURES = (1.0, 2.303)
STEPS = 1500


@styled
def main():
    run = read_run("craft-ics")
    results = [fitted(run, f"craft-ics-{t:g}", steps=STEPS, temperature=t) for t in TEMPERATURES]
    figure, axes = panels(len(run.priors), 4, 1.9)
    print_row("parameter", *(f"temperature {t:g}" for t in TEMPERATURES))
    for column, (panel, (name, prior)) in enumerate(zip(axes, run.priors.items(), strict=True)):
        print_row(name, *(shown(estimates(result)[name]) for result in results))
        edges = np.linspace(prior.low, 1.2 if name == "theta0" else prior.high, 31)
        for result, temperature, colour in zip(results, TEMPERATURES, COLOURS, strict=False):
            density = np.histogram(result.samples[:, column], edges, density=True)[0]
            panel.stairs(density, edges, color=colour, label=f"temperature {temperature:g}")
        panel.set(xlabel=PARAMETERS[name].label, yticks=[])
    figure.legend(*axes[0].get_legend_handles_labels(), loc=(0.8, 0.14))
    for result, temperature in zip(results, TEMPERATURES, strict=True):
        above = np.mean(result.samples[:, result.names.index("f_sfr")] > 1)
        print(f"temperature {temperature:g}: P(f_sfr > 1) = {above:.3f}")
    save(figure, "craft-ics")


if __name__ == "__main__":
    main()
