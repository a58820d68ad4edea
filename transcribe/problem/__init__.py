"""What is to be solved: the Model, the Problem, and the numerical Form in which the engine takes it."""

from ._breaks import break_motions, clock, feature_length, switch_of
from ._constraints import (
    RULE,
    Values,
    binding_bounds,
    constraint_size,
    constraint_values,
    largest_violation,
    price_signs,
)
from ._crossings import CONTINUOUS, Path, crossings, jumps, may_jump, path_along
from ._digest import digest, digests
from ._equations import Constraint, Equations, Kind, Output, Parameter, Terms
from ._faults import refuse_jumps, refuse_jumps_along, undefined_term
from ._form import PROFILE_SAMPLES, Form
from ._free import Decision, Free, free
from ._freedom import Freedom, Pull, freedom_of
from ._groups import for_each, spellings
from ._lift import Lifted, lifted
from ._model import Model
from ._peaks import peaks_of, true_peaks
from ._periods import Steps, fixed_mesh, periods_of
from ._plain import bound_rows
from ._problem import (
    Problem,
    check_fixed,
    check_problem,
    check_steerable,
    groups_of,
    scenario_copies,
    starts_of,
    with_decisions,
    without_decisions,
)
from ._profile import SYMBOLIC_ADVICE, Formula, Profile, Table, Varying, formula, formula_kernel, table
from ._proof import is_always_unique, is_proved_unique, proved_horizon
from ._rates import natural_rates
from ._relaxed import Multipliers, relaxed, with_densities
from ._rewrite import Rewrite
from ._system import (
    System,
    controls_in_constraints,
    linear_controls,
    low_order_paths,
    moves_with,
    parabolic_controls,
    per_system,
)

__all__ = [
    "CONTINUOUS",
    "PROFILE_SAMPLES",
    "RULE",
    "SYMBOLIC_ADVICE",
    "Constraint",
    "Decision",
    "Equations",
    "Form",
    "Formula",
    "Free",
    "Freedom",
    "Kind",
    "Lifted",
    "Model",
    "Multipliers",
    "Output",
    "Parameter",
    "Path",
    "Problem",
    "Profile",
    "Pull",
    "Rewrite",
    "Steps",
    "System",
    "Table",
    "Terms",
    "Values",
    "Varying",
    "binding_bounds",
    "bound_rows",
    "break_motions",
    "check_fixed",
    "check_problem",
    "check_steerable",
    "clock",
    "constraint_size",
    "constraint_values",
    "controls_in_constraints",
    "crossings",
    "digest",
    "digests",
    "feature_length",
    "fixed_mesh",
    "for_each",
    "formula",
    "formula_kernel",
    "free",
    "freedom_of",
    "groups_of",
    "is_always_unique",
    "is_proved_unique",
    "jumps",
    "largest_violation",
    "lifted",
    "linear_controls",
    "low_order_paths",
    "may_jump",
    "moves_with",
    "natural_rates",
    "parabolic_controls",
    "path_along",
    "peaks_of",
    "per_system",
    "periods_of",
    "price_signs",
    "proved_horizon",
    "refuse_jumps",
    "refuse_jumps_along",
    "relaxed",
    "scenario_copies",
    "spellings",
    "starts_of",
    "switch_of",
    "table",
    "true_peaks",
    "undefined_term",
    "with_decisions",
    "with_densities",
    "without_decisions",
]
