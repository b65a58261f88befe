"""An attack that stays until it is caught, in closed form, for a utility that is a polynomial u.

With τ the ticks until capture, it earns Σ_k Δᵏu(1) · E C(τ, k + 1), where Δ is the forward
difference. A move of w ticks adds w to τ, and C(w + τ, k) = Σ_i C(w, k − i) · C(τ, i), so each of
those binomial moments is one linear solve, however rarely the target is visited.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import binom

from patrol_env import Strategy
from patrol_env.arrays import Floats, Ints
from patrol_env.board import Board
from patrol_env.chains import absorption
from patrol_env.space import Space

Solver = Callable[[Floats], Floats]
"""Turns b (states, targets) into the x of x = b + P · (miss ∘ x), or into that of its transpose."""


class UntilCaught:
    """The earnings of launches at some moments, and their gradient by the move probabilities."""

    def __init__(
        self, board: Board, space: Space, targets: Ints, launches: Ints, exposed_at_once: bool
    ) -> None:
        self.miss = 1 - board.detection(space.positions)[:, board.node[targets]].toarray()
        orders = np.arange(board.payoffs.count[targets].max() + 1)
        utility = board.payoffs.utilities(targets, orders[1:])
        # Past a polynomial's degree its differences are rounding error, which τ would magnify.
        self._differences = [
            np.diff(utility, k, axis=0)[0] * (k < board.payoffs.count[targets]) for k in orders[:-1]
        ]
        self._space, self._state = space, space.moments.state[launches]
        lag = space.moments.lag[launches]
        self._fresh = ((lag == 0) & (not exposed_at_once))[:, None]
        self._lags = binom(lag[:, None], orders[:, None, None])
        self._lengths = binom(space.ticks, orders[:, None])

    def earnings(self, p: Floats, solve: Solver) -> Floats:
        """(launches, targets)."""
        self._delays = [self._space.matrix(p * each) for each in self._lengths[1:]]
        self._arriving = arriving = [np.ones_like(self.miss)]
        earned = np.zeros((len(self._state), self.miss.shape[1]))
        for order, difference in enumerate(self._differences, 1):
            known = [self._delays[order - i - 1] @ m for i, m in enumerate(arriving)]
            leaving = solve(np.sum(known, axis=0))
            arriving.append(self.miss * leaving)
            late = sum(self._lags[order - i] * m[self._state] for i, m in enumerate(arriving))
            earned += difference * np.where(self._fresh, leaving[self._state], late)
        return earned

    def pull(self, weights: Floats, solve_transposed: Solver) -> Floats:
        """The gradient of Σ weights · the latest earnings."""
        space, gradient = self._space, np.zeros(len(self._space.tails))
        by_arriving = np.zeros((len(self._arriving), *self.miss.shape))
        for order in range(len(self._differences), 0, -1):
            share = weights * self._differences[order - 1]
            for i in range(1, order + 1):
                np.add.at(by_arriving[i], self._state, share * ~self._fresh * self._lags[order - i])
            by_leaving = self.miss * by_arriving[order]
            np.add.at(by_leaving, self._state, share * self._fresh)
            dual = solve_transposed(by_leaving)
            for i in range(order + 1):
                pairs = dual @ self._arriving[i].T
                gradient += self._lengths[order - i] * pairs[space.tails, space.heads]
                if 0 < i < order:
                    by_arriving[i] += self._delays[order - i - 1].T @ dual
        return gradient


def earnings(board: Board, strategy: Strategy, target: int, exposed_at_once: bool) -> Floats | None:
    """By moment of the launch. None if the target is too rarely visited to compute it accurately."""
    space, p, every = strategy.space, strategy.probabilities, np.arange(len(strategy.occupancy))
    attack = UntilCaught(board, space, np.array([target]), every, exposed_at_once)
    miss = attack.miss[space.heads, 0]
    solve = absorption(space.matrix(p * miss), space.matrix(p * (1 - miss)).sum(axis=1))
    return None if solve is None else attack.earnings(p, solve)[:, 0]
