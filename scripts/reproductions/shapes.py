"""Duan et al. (2021) and John et al. (2023): the closed forms, and the placement example."""

from collections.abc import Iterator

from patrol_baselines import place, solve_closed_form, solve_markov
from patrol_env import load_game
from reproductions.sheet import Sheet

_CASES: list[tuple[str, int | list[int]]] = [
    ("star:5", 4),
    ("line:4", 5),
    ("complete:6", 3),
    ("bipartite:3x2", 4),
    ("star:4", [2, 2, 4, 8]),
    ("line:6", 8),
    ("line:9", 8),
    ("complete:5", 3),
    ("complete:4", [1, 2, 3, 4]),
]


def sheets(quick: bool) -> Iterator[Sheet]:
    rows = []
    for name, duration in _CASES[: 4 if quick else None]:
        game = load_game(name, duration=duration, wait=True)
        form = solve_closed_form(game)
        numbers = {
            "closed form": form.capture,
            "gradient": solve_markov(game, restarts=2 if quick else 8).capture,
        }
        rows.append(
            {
                "game": name,
                "duration": duration,
                **numbers,
                "papers' bound": form.paper_bound,
                "status": form.status,
            }
        )
    yield Sheet("closed-forms", rows)
    rows = []
    for method, published in (("theorem", 0.601), ("search", 0.596))[: 1 if quick else 2]:
        found = place(load_game("bipartite:3x2", wait=True), 20, method=method)
        rows.append(
            {
                "method": method,
                "durations": list(found.durations.values()),
                "published": published,
                "ours": found.solution.capture,
            }
        )
    yield Sheet("placement", rows)
