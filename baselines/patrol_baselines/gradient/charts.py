"""Maps from free parameters θ, one a move, to probabilities."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp
from scipy.linalg import cho_factor, cho_solve

from patrol_baselines.gradient.objective import DENSE_STATES, Stationary
from patrol_env import InputError
from patrol_env.arrays import Floats, Ints, jit, spread
from patrol_env.errors import within
from patrol_env.space import Space


class Chart(Protocol):
    def probabilities(self, theta: Floats) -> Floats: ...

    def pull(self, by_probability: Floats) -> Floats:
        """Turn a gradient by the latest probabilities into one by θ."""
        ...


@jit()
def _softmax(first: Ints, theta: Floats) -> Floats:
    p = np.empty(len(theta))
    for s in range(len(first) - 1):
        top, total = -np.inf, 0.0
        for e in range(first[s], first[s + 1]):
            top = max(top, theta[e])
        for e in range(first[s], first[s + 1]):
            p[e] = np.exp(max(theta[e] - top, -30.0))
            total += p[e]
        for e in range(first[s], first[s + 1]):
            p[e] /= total
    return p


@jit()
def _pull_softmax(first: Ints, p: Floats, gradient: Floats) -> Floats:
    pulled = np.empty(len(p))
    for s in range(len(first) - 1):
        mean = 0.0
        for e in range(first[s], first[s + 1]):
            mean += p[e] * gradient[e]
        for e in range(first[s], first[s + 1]):
            pulled[e] = p[e] * (gradient[e] - mean)
    return pulled


class Softmax:
    """θ are logits."""

    def __init__(self, space: Space) -> None:
        self._first = space.first

    def probabilities(self, theta: Floats) -> Floats:
        self._p = _softmax(self._first, theta)
        return self._p

    def pull(self, by_probability: Floats) -> Floats:
        return _pull_softmax(self._first, self._p, by_probability)


class FixedFrequency:
    """Only the patrols of one unit that visit each node with a given share of all arrivals.

    The flows are exp(θ + Aᵀλ), where A x = b states balance and the shares. Newton's method finds
    λ; this is the flow nearest exp(θ) in relative entropy.
    """

    def __init__(self, space: Space, frequency: Floats) -> None:
        within(
            "the number of states with a set frequency", len(space), DENSE_STATES, "use less memory"
        )
        moves, ones = np.arange(len(space.tails)), np.ones(len(space.tails))
        nodes, node = np.unique(space.positions[:, 0], return_inverse=True)
        out, into, visit = (
            sp.csr_array((ones, (end, moves)))
            for end in (space.tails, space.heads, node[space.tails])
        )
        self._a = sp.vstack([(out - into)[1:], visit], format="csr")
        # Each move touches at most three rows, so the normal matrix is a sum over their pairs.
        columns = sp.csc_array(self._a)
        owner, left = spread(columns.indptr[:-1], np.diff(columns.indptr))
        pair, right = spread(columns.indptr[owner], np.diff(columns.indptr)[owner])
        cells = (
            columns.indices[left[pair]].astype(np.int64) * columns.shape[0] + columns.indices[right]
        )
        self._pairs = cells, owner[pair], columns.data[left[pair]] * columns.data[right]
        self._at = sp.csr_array(self._a.T)
        self._b = np.concatenate([np.zeros(len(space) - 1), frequency[nodes]])
        self._shift = np.zeros(len(moves))
        self.space = space

    def probabilities(self, theta: Floats) -> Floats:
        for _ in range(300):
            self.flows = np.exp(np.clip(theta + self._shift, -200, 30))
            cells, moves, signs = self._pairs
            size = len(self._b)
            normal = (
                np.bincount(cells, signs * self.flows[moves], size**2)
                .reshape(size, size)
                .astype(float)
            )
            normal.flat[:: len(normal) + 1] *= 1 + 1e-11
            normal.flat[:: len(normal) + 1] += 1e-30
            self._factors = cho_factor(normal, check_finite=False)
            residual = self._b - self._a @ self.flows
            if np.abs(residual).max() < 1e-10:
                self._p = self.space.normalise(self.flows)
                return self._p
            step = self._at @ cho_solve(self._factors, residual, check_finite=False)
            self._shift += step / max(1.0, np.abs(step).max() / 2)
        raise InputError(
            "no patrol on this map visits the nodes with those frequencies; allow waiting (--wait), "
            "or make each node's share no larger than its neighbours' together"
        )

    def pull(self, by_probability: Floats) -> Floats:
        return self.pull_flows(_pull_softmax(self.space.first, self._p, by_probability))

    def pull_flows(self, by_log_flow: Floats) -> Floats:
        """Turn a gradient by the logarithms of the latest flows into one by θ."""
        dual = cho_solve(self._factors, self._a @ by_log_flow, check_finite=False)
        return np.asarray(by_log_flow - self.flows * (self._at @ dual))


def log_flows(space: Space, p: Floats) -> Floats:
    """A θ at which `FixedFrequency` gives p, if p has the frequencies."""
    return np.asarray(np.log(np.maximum(Stationary(space, p).shares[space.tails] * p, 1e-80)))
