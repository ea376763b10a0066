"""A slow, plain evaluation of the model in NumPy and SciPy, to check the fast one against.

It reads a `Run` as data and shares no computing code with the package. Of the run's objects it
calls only the host model, the field redshifts, sky maps and a user's own energy function.
"""

from tests.reference.likelihood import Evaluation, evaluate

__all__ = ["Evaluation", "evaluate"]
