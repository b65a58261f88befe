"""Exact best responses, bounds, closed forms and solvers for patrolling games."""

from patrol_baselines.auto import solve_auto
from patrol_baselines.basilico.equilibrium import Equilibrium, solve_basilico, solve_equilibrium
from patrol_baselines.basilico.reductions import reduce_game
from patrol_baselines.basilico.tours import TourResult, find_tour
from patrol_baselines.certificates import coverage_bound, upper_bound
from patrol_baselines.dominance import dominant_leaf_moves, dominated_attacks, dominated_moves
from patrol_baselines.exact.episodes import best_patient_attacker, episode_payoff
from patrol_baselines.exact.evaluate import Attack, Evaluation, evaluate
from patrol_baselines.gradient.solve import solve_markov
from patrol_baselines.methods import solve
from patrol_baselines.sampling import Estimate, estimate
from patrol_baselines.shapes.closed_forms import ClosedForm, solve_closed_form
from patrol_baselines.shapes.placement import Placement, place
from patrol_baselines.shield.solve import RobustSolution, solve_shield, trade_off
from patrol_baselines.shield.spaces import disjoint_cycles, filtered_paths, with_hidden_states
from patrol_baselines.solution import Solution
from patrol_baselines.yang.chains import max_entropy, min_kemeny
from patrol_baselines.yang.measures import (
    entropy_rate,
    expected_maximum_reward,
    hitting_times,
    kemeny_constant,
    return_times,
)
from patrol_baselines.yang.search import Tuned, tune_alpha, yang_family
from patrol_baselines.yang.state_graph import best_schedule

__all__ = [
    "Attack",
    "ClosedForm",
    "Equilibrium",
    "Estimate",
    "Evaluation",
    "Placement",
    "RobustSolution",
    "Solution",
    "TourResult",
    "Tuned",
    "best_patient_attacker",
    "best_schedule",
    "coverage_bound",
    "disjoint_cycles",
    "dominant_leaf_moves",
    "dominated_attacks",
    "dominated_moves",
    "entropy_rate",
    "episode_payoff",
    "estimate",
    "evaluate",
    "expected_maximum_reward",
    "filtered_paths",
    "find_tour",
    "hitting_times",
    "kemeny_constant",
    "max_entropy",
    "min_kemeny",
    "place",
    "reduce_game",
    "return_times",
    "solve",
    "solve_auto",
    "solve_basilico",
    "solve_closed_form",
    "solve_equilibrium",
    "solve_markov",
    "solve_shield",
    "trade_off",
    "tune_alpha",
    "upper_bound",
    "with_hidden_states",
    "yang_family",
]
