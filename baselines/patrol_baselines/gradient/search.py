"""One search for a good patrol: a random start, and memory grown where it pays."""

from dataclasses import dataclass, field, replace

import numpy as np

from patrol_baselines.exact.accrual import horizon
from patrol_baselines.gradient.ascent import Schedule, ascend, least_gain
from patrol_baselines.gradient.charts import Chart, FixedFrequency, Softmax, log_flows
from patrol_baselines.gradient.objective import DENSE_STATES, Objective
from patrol_env import Game, LimitError, Strategy, Threat
from patrol_env.arrays import Bools, Floats, Ints, spread
from patrol_env.budget import Budget
from patrol_env.space import Space

POLISH = Schedule(400, (100, 1e4), (0.05, 1e-3))
FINISH = Schedule(800, (1e3, 1e5), (5e-3, 1e-4))
_GROW = Schedule(300, (15, 400), (0.2, 0.02))


@dataclass(frozen=True)
class Candidate:
    space: Space
    origin: Ints  #: each state's original in the problem's space
    p: Floats
    merit: float  #: the least gain
    horizon: int

    @property
    def strategy(self) -> Strategy:
        return Strategy.from_weights(self.space, self.p)


@dataclass(frozen=True)
class Problem:
    """Maximise the least gain over the attacks on `targets`, by patrols built on `space`."""

    game: Game
    threat: Threat
    space: Space
    targets: Ints
    frequency: Floats | None = None
    effort: float = 1.0  #: scales the number of steps
    #: (nodes, game's targets): the launches that count, where the rest are known to be dominated
    attacks: Bools | None = field(default=None, repr=False)

    def objective(self, space: Space, ticks: int, targets: Ints | None = None) -> Objective:
        chosen = self.targets if targets is None else targets
        objective = Objective(self.game.board, space, self.threat, chosen, ticks)
        if self.attacks is not None:
            on_node = objective.lag == 0
            nodes = space.positions[objective.state[on_node], 0]
            objective.allowed[on_node] &= self.attacks[nodes][:, chosen]
        return objective

    def chart(self, space: Space) -> Chart:
        return Softmax(space) if self.frequency is None else FixedFrequency(space, self.frequency)

    def parameters(self, space: Space, p: Floats) -> Floats:
        return np.log(np.maximum(p, 1e-80)) if self.frequency is None else log_flows(space, p)

    def climb(self, start: Candidate, theta: Floats, schedule: Schedule, budget: Budget) -> Candidate:
        """Ascend from θ on the start's space. Under accrual, the horizon grows until it is ample."""
        schedule = replace(schedule, steps=max(20, round(schedule.steps * self.effort)))
        objective = self.objective(start.space, start.horizon)
        merit, p = ascend(objective, self.chart(start.space), theta, schedule, budget, least_gain(objective))
        found = replace(start, p=p, merit=merit)
        while objective.accrues and found.horizon < 16 * start.horizon:
            objective.scores(p)
            if objective.leftover() < 1e-3:
                break
            try:
                objective = self.objective(start.space, found.horizon * 3 // 2)
            except LimitError:
                break
            merit = least_gain(objective)(objective.scores(p), 1.0)[0]
            found = replace(found, horizon=objective.top, merit=merit)
        return found

    def refine(self, found: Candidate, schedule: Schedule, budget: Budget) -> Candidate:
        return self.climb(found, self.parameters(found.space, found.p), schedule, budget)

    def first_horizon(self) -> int:
        if not self.game.board.payoffs.accrues:
            return 0
        shortest = np.minimum.reduceat(self.space.ticks, self.space.first[:-1])
        tour = len(self.space) * float(shortest.mean()) / len(self.game.units)
        return int(min(max(32, 6 * tour), horizon(self.game.board, self.targets).max()))


def restart(problem: Problem, memory: Ints | int, seed: int, number: int, budget: Budget) -> Candidate | None:
    """A patrol with this memory from a random start; None if the time was already up."""
    if budget.spent and number:
        return None
    rng = np.random.default_rng([seed, number])
    space = problem.space.copies(memory)[0]
    origin = np.repeat(np.arange(len(problem.space)), memory)
    start = Candidate(space, origin, np.ones(len(space.tails)), 0.0, problem.first_horizon())
    schedule = Schedule(1500, ((4, 15)[number % 2], 300), (0.3, 0.05))
    found = problem.climb(start, rng.normal(size=len(space.tails)), schedule, Budget(budget.share(0.75)))
    found = problem.refine(found, POLISH, Budget(budget.share(0.6)))
    for _ in range(3 if problem.frequency is None else 0):  # a state left behind no longer counts
        lean = trimmed(found, 1e-4, whole_places=True)
        if len(np.unique(lean.origin)) == len(np.unique(found.origin)) or budget.spent:
            break
        lean = problem.refine(lean, _GROW, budget)
        lean = problem.refine(lean, POLISH, budget)
        if lean.merit <= found.merit:
            break
        found = lean
    return found


def trimmed(found: Candidate, cut: float, whole_places: bool = False) -> Candidate:
    """Without the moves less likely than `cut`, and the states that are then hardly visited."""
    space = found.space
    visits = np.bincount(space.tails, found.strategy.flows)
    usual = visits.mean() * 30 if whole_places else np.bincount(found.origin, visits)[found.origin]
    busy = visits > cut * usual
    lean, moves = space.recurrent((found.p > cut) & busy[space.tails] & busy[space.heads])
    if not len(lean):
        return found
    origin = found.origin[np.unique(space.tails[moves])]
    return replace(found, space=lean, origin=origin, p=lean.normalise(found.p[moves]))


def grow(problem: Problem, found: Candidate, seed: int, number: int, budget: Budget) -> Candidate:
    """Split states in two and ascend, for as long as it pays."""
    rng, failures = np.random.default_rng([seed, number, 1]), 0
    most = 16 * len(problem.space) if problem.frequency is None else DENSE_STATES // 2
    for _ in range(30):
        if budget.spent or failures == 3:
            break
        lean = trimmed(found, 3e-3) if problem.frequency is None else found
        share = 1.0 if len(lean.space) <= len(problem.space) else 0.4 / (1 + failures)
        try:
            start, theta = _split(problem, lean, share * (len(lean.space) < most), rng)
            trial = problem.climb(start, theta, _GROW, budget)
        except LimitError:
            break
        failures = 0 if trial.merit > found.merit * 1.002 else failures + 1
        found = max(found, trial, key=lambda each: each.merit)
    return found


def _split(
    problem: Problem, found: Candidate, share: float, rng: np.random.Generator
) -> tuple[Candidate, Floats]:
    """Double the states where memory could tell most: with varied ways both in and out."""
    space, flows = found.space, np.maximum(found.strategy.flows, 1e-300)
    choice = np.bincount(space.tails, -flows * np.log(found.p))
    history = np.bincount(space.heads, -flows * np.log(flows / np.bincount(space.heads, flows)[space.heads]))
    promise = np.sqrt(np.abs(choice * history)) * rng.lognormal(0, 0.3, len(space))
    counts = np.ones(len(space), np.int64)
    counts[np.argsort(-promise)[: int(np.ceil(share * len(space)))]] = 2
    doubled, moves = space.copies(counts)
    origin, base = np.repeat(found.origin, counts), problem.space
    weights = found.p[moves] / counts[space.heads[moves]] * rng.lognormal(0, 0.3, len(moves))
    # Each state may again try every move of the map, towards one of its head's states.
    tails, tried = spread(base.first[origin], np.diff(base.first)[origin])
    order, sizes = np.argsort(origin, kind="stable"), np.bincount(origin, minlength=len(base))
    tails, ahead = (each[sizes[base.heads[tried]] > 0] for each in (tails, base.heads[tried]))
    heads = order[(np.cumsum(sizes) - sizes)[ahead] + rng.integers(sizes[ahead])]
    keys = np.concatenate([doubled.tails, tails]) * len(origin) + np.concatenate([doubled.heads, heads])
    keys, merged = np.unique(keys, return_inverse=True)
    wider = Space(space.site, doubled.positions, keys // len(origin), keys % len(origin))
    p = wider.normalise(np.bincount(merged, np.concatenate([weights, np.full(len(tails), 3e-3)])))
    return replace(found, space=wider, origin=origin, p=p), problem.parameters(wider, p)
