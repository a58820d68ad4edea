"""What a paper says of a model: its R0, its strategies, its trade-offs and its sensitivities."""

from ._adapting import output_sensitivities
from ._pareto import Front, pareto
from ._reproduction import ReproductionNumber, reproduction_number
from ._strategies import Strategies
from ._subsets import compare_controls

__all__ = [
    "Front",
    "ReproductionNumber",
    "Strategies",
    "compare_controls",
    "output_sensitivities",
    "pareto",
    "reproduction_number",
]
