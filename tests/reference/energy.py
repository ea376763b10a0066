"""n(E), the bursts per ln E, and its integral. Energies are given as ln(E / erg)."""

from functools import cached_property

import numpy as np

from tests.reference.grids import gauss_panels, share_between

LN_ENERGY = np.arange(np.log(1e27), np.log(1e51), 0.004)


def arguments(component, values):
    """The values that a model lists."""
    names = (getattr(listed, "name", listed) for listed in component.parameters)
    return {name: values[name] for name in names}


def _shape_and_limits(function, values):
    gamma = values["gamma"]
    low, high, knee = (np.log(10) * values[f"log_E{name}"] for name in ("min", "max", "break"))

    def schechter(x):
        return gamma * (x - high) - np.exp(x - high)

    def broken(x):
        return gamma * np.minimum(x - knee, 0) + values["gamma_high"] * np.maximum(x - knee, 0)

    match type(function).__name__:
        case "Schechter":
            return schechter, (low, np.inf)
        case "TurnOn":
            return lambda x: schechter(x) - np.exp(low - x), (-np.inf, np.inf)
        case "PowerLaw":
            return lambda x: gamma * (x - high), (low, high)
        case "BrokenPowerLaw":
            return broken, (low, high)
    own = arguments(function, values)
    return lambda x: function.ln_density(x, **own), function.ln_limits(**own)


class Energies:
    def __init__(self, function, values):
        self._ln_shape, self._limits = _shape_and_limits(function, values)

    def density(self, ln_energy, blur=1e-9):
        """n(E). A hard limit is spread over a cell `blur` wide, so that sums over cells hold."""
        x = np.minimum(ln_energy, 200)
        inside = share_between(*self._limits, x - blur / 2, x + blur / 2)
        return inside * np.exp(self._ln_shape(x))

    @cached_property
    def _cumulative(self):
        edges = np.unique(np.clip(LN_ENERGY, *self._limits))
        x, weight = gauss_panels(edges, 2)
        in_cell = (weight * np.exp(self._ln_shape(x))).reshape(-1, 2).sum(axis=1)
        return edges, np.append(np.cumsum(in_cell[::-1])[::-1], 0)

    def above(self, ln_energy):
        """N(>E)."""
        return np.interp(ln_energy, *self._cumulative)

    @property
    def above_reference(self):
        return self.above(np.log(1e39))
