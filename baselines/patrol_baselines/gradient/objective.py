"""Every attack's score as a differentiable function of a space's move probabilities.

A score is the chance of capture or, under accrual, the reciprocal of the best stay's payoff, so
the defender wants the least one high. Rows are the launches that the attacker can tell apart.
"""

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lu_factor, lu_solve

from patrol_baselines.exact import accrual
from patrol_baselines.exact.recurrence import NO_LAYERS, Recurrence, adjoint, sweep
from patrol_env import InputError, Threat, limits
from patrol_env.arrays import Bools, Floats, Ints, label_rows
from patrol_env.board import Board
from patrol_env.errors import within
from patrol_env.space import Space

DENSE_STATES = 1000  # the largest space whose stationary distribution is differentiated


def check_size(cells: float) -> None:
    mend = "use longer ticks (--distance-per-tick), less memory, or fewer targets (--targets)"
    within("duration × states × targets", cells, limits.CELLS // 2, mend)


class Stationary:
    """The stationary distribution σ over states, from σᵀ(I − P + 11ᵀ) = 1ᵀ, and its adjoint."""

    def __init__(self, space: Space, p: Floats) -> None:
        system = np.eye(len(space)) + 1.0
        system[space.tails, space.heads] -= p
        self._space, self._factors = space, lu_factor(system, check_finite=False)
        shares = lu_solve(self._factors, np.ones(len(space)), trans=1, check_finite=False)
        self.shares: Floats = np.maximum(shares, 1e-15)

    def pull(self, by_share: Floats) -> Floats:
        """Turn a gradient by σ into one by the move probabilities."""
        bias = lu_solve(self._factors, by_share, check_finite=False)
        return np.asarray(self.shares[self._space.tails] * bias[self._space.heads])


class Objective:
    """`scores(p)` gives (rows, targets); `pull` then gives the gradient of a weighted sum of them.

    An attacker with a context of at most one tick is modelled exactly; any other as an insider.
    """

    def __init__(
        self, board: Board, space: Space, threat: Threat, targets: Ints, horizon: int = 0
    ) -> None:
        self.board, self.space, self.targets = board, space, targets
        payoffs, moments = board.payoffs, space.moments
        allowed = threat.may_launch(board, moments.positions, targets)
        launches = np.flatnonzero(allowed.any(axis=1))
        self._groups = None
        if self._sees_less(threat):
            seen = moments.positions[launches] * (threat.context > 0)
            examples, labels = label_rows(seen)
            if len(examples) < len(launches):
                self._groups = sp.csr_array(
                    (np.ones(len(labels)), (labels, np.arange(len(labels))))
                )
                self._labels = labels
        if self._groups is None:
            kinds = np.column_stack([moments.state[launches], moments.lag[launches]])
            launches = launches[label_rows(kinds)[0]]
            examples = np.arange(len(launches))
        self._launches, self.state, self.lag = (
            launches,
            moments.state[launches],
            moments.lag[launches],
        )
        self.allowed: Bools = np.array(
            np.broadcast_to(allowed[launches[examples]], (len(examples), len(targets)))
        )
        self.accrues = payoffs.accrues
        self.floor = 0.0 * targets if self.accrues else payoffs.floor[targets]
        self.slope = 0.0 * targets + 1 if self.accrues else payoffs.slope[targets]
        self.top = horizon if self.accrues else int(board.length[targets].max())
        shape = self.top + 1, len(space), len(targets)
        cells = float(self.top + 1) * max(len(space), len(launches) * self.accrues) * len(targets)
        check_size(cells * (1 + 5 * self.accrues))
        self._y = np.empty(shape)
        if self.accrues:
            if board.approach.any():
                raise InputError("the gradient solver takes attack paths or accrual, but not both")
            self._recurrence = Recurrence.survival(board, space, targets)
            self._x, self._dy = np.empty(shape), np.zeros(shape)
            self._utility = payoffs.utilities(targets, np.arange(1, self.top + 1))
            # A cheap target would look safe to neglect, as the horizon cuts its attack short. So
            # an attack that outlasts the horizon earns as much as one on the richest target.
            self._open_ended = accrual.horizon(board, targets) > self.top
            totals = self._utility.sum(axis=0)
            self._utility[-1] += self._open_ended * (totals.max() - totals)
        else:
            self._recurrence = Recurrence.capture(board, space, targets)
            self._x, self._dy = (
                NO_LAYERS,
                np.zeros((min(self.top, space.ticks.max()) + 1, *shape[1:])),
            )

    def _sees_less(self, threat: Threat) -> bool:
        if threat.insider or threat.context > 1 or len(self.space) > DENSE_STATES:
            return False
        at_own_target = threat.launch == "at_target" and len(self.board.covers) == 1
        return (threat.context == 1 and at_own_target) if threat.local else True

    def scores(self, p: Floats) -> Floats:
        self._p = p
        sweep(self._recurrence, p, 0, self.top + 1, self._y, self._x)
        if self._groups is not None:
            self._stationary = Stationary(self.space, p)
            shares, moves = self._stationary.shares, self.space.moments.move
            weights = np.concatenate([shares, (shares[self.space.tails] * p)[moves]])[
                self._launches
            ]
            self._totals = (self._groups @ weights)[self._labels]
            self._weights = weights / self._totals
        if self.accrues:
            return self._accrual_scores()
        self._table = self._y[np.maximum(self.top - self.lag, 0), self.state]
        self._table[self.lag > self.top] = 0.0
        self._mixed = self._mix(self._table)
        return self._mixed

    def _mix(self, table: Floats) -> Floats:
        if self._groups is None:
            return table
        mixed = self._groups @ (self._weights[:, None] * table.reshape(len(table), -1))
        return np.asarray(mixed.reshape(-1, *table.shape[1:]))

    def _accrual_scores(self) -> Floats:
        board, times = self.board, np.arange(self.top + 1)
        # survival[launch, T]: a launch on a state escapes that tick unless the game says otherwise.
        self._fresh = (self.lag == 0) & (board.first_exposed == 1)
        layers = times - self.lag[:, None]
        survival = self._x.transpose(1, 0, 2)[self.state]
        rest = np.flatnonzero(~self._fresh)
        if len(rest):
            found = self._y[np.maximum(layers[rest], 0), self.state[rest, None]]
            survival[rest] = np.where(layers[rest, :, None] < 0, 1.0, found)
        self._table, mixed = survival, self._mix(survival)
        self._stays = stays = accrual.Stays.begin(mixed[:, 0])
        stays.offer(board, self.targets, 1, mixed[:, 1:].transpose(1, 0, 2), self._utility)
        self._mixed = mixed
        return np.asarray(1 / np.maximum(stays.payoff, 1e-12))

    def pull(self, weights: Floats) -> Floats:
        dx = NO_LAYERS
        if self.accrues:
            times, stays = np.arange(self.top + 1)[:, None], self._stays
            ahead = np.vstack([self._utility, np.zeros(len(self.targets))])
            leave, penalty = stays.duration[:, None], self.board.payoffs.slope[self.targets]
            by_payoff = np.where(
                stays.payoff > 1e-12, -weights / np.maximum(stays.payoff, 1e-12) ** 2, 0
            )
            weights = by_payoff[:, None] * ((times < leave) * ahead + (times == leave) * penalty)
        gradient = np.zeros(len(self._p)) if self._groups is None else self._pull_mixture(weights)
        if self._groups is not None:
            weights = (weights[self._labels].T * self._weights).T
        if self.accrues:
            dx = np.zeros_like(self._x)
            dx[:, self.state[self._fresh]] = weights[self._fresh].transpose(1, 0, 2)
            for i in np.flatnonzero(~self._fresh & (self.lag <= self.top)):
                self._dy[: self.top + 1 - self.lag[i], self.state[i]] += weights[i, self.lag[i] :]
        elif self.lag.any():
            some = self.lag <= self.top
            layers = (self.top - self.lag[some]) % len(self._dy)
            np.add.at(self._dy, (layers, self.state[some]), weights[some])
        else:
            self._dy[self.top % len(self._dy), self.state] = weights
        adjoint(self._recurrence, self._p, self._y, self._dy, dx, gradient)
        return gradient

    def _pull_mixture(self, weights: Floats) -> Floats:
        """The part of the gradient that comes from shifting the attacker's belief."""
        space, count = self.space, len(self.space)
        excess = (self._table - self._mixed[self._labels]) * weights[self._labels]
        by_moment = np.zeros(len(space.moments.lag))
        by_moment[self._launches] = excess.reshape(len(excess), -1).sum(axis=1) / self._totals
        by_flow = np.bincount(space.moments.move, by_moment[count:], len(self._p))
        by_share = by_moment[:count] + np.bincount(space.tails, by_flow * self._p, count)
        shares = self._stationary.shares
        return np.asarray(self._stationary.pull(by_share) + by_flow * shares[space.tails])

    def leftover(self) -> float:
        """Under accrual, the most survival left at the horizon of an attack that may go on."""
        return float(self._y[self.top][:, self._open_ended].max(initial=0.0))
