"""Nagórko et al. (2024): the examples, Figure 3, and Figures 4, 7 and 8."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from patrol_baselines import evaluate, solve_markov, solve_shield, trade_off
from patrol_env import Threat, load_game
from reproductions.sheet import Sheet

# Game, options, context (None for the best Markov patrol), and the published value.
_EXAMPLES: list[tuple[str, dict[str, Any], int | None, float]] = [
    ("star:4", {"duration": 3}, None, 1 / 3),
    ("star:4", {"duration": 3}, 1, 1 / 2),
    ("cycle:5", {"duration": 2}, None, 1 / 4),
    ("cycle:5", {"duration": 2}, 2, 1 / 3),
    ("cycle:7", {"duration": 3}, 2, 1 / 4),
    ("gdynia", {}, 1, 0.25),
    ("san-francisco", {}, 1, 0.193),
    ("san-francisco-rosso", {"detect_at_launch": False}, None, 0.102),
    ("gdynia", {"units": 2}, 1, 0.95),
]


def sheets(quick: bool) -> Iterator[Sheet]:
    rows = []
    for name, options, context, published in _EXAMPLES[: 6 if quick else None]:
        game = load_game(name, **{"detect_at_launch": True, **options})
        found = (
            solve_markov(game) if context is None else solve_shield(game, Threat(context=context))
        )
        patrol = "Markov" if context is None else f"k={context}"
        rows.append(
            {
                "game": name,
                "units": len(game.units),
                "patrol": patrol,
                "published": published,
                "ours": found.capture,
            }
        )
    yield Sheet("shield-examples", rows)

    rows = []
    for context, nodes in product((1, 2), range(3, 6 if quick else 13)):
        game = load_game(f"san-francisco:{nodes}")
        strategy = solve_shield(game, Threat(context=context)).strategy
        for shift, label in ((-1, "k−1"), (0, "k"), (1, "k+1")):
            capture = evaluate(game, strategy, Threat(context=context + shift)).capture
            rows.append(
                {
                    "solved for": f"k={context}",
                    "nodes": nodes,
                    "attacker": label,
                    "capture": capture,
                }
            )
    yield Sheet("shield-san-francisco", rows, ("nodes", "capture", "attacker", "solved for"))

    game, sacrifices = (
        load_game(f"san-francisco:{4 if quick else 6}"),
        [0, 0.005, 0.01, 0.02, 0.03, 0.05],
    )
    rows = [
        {"game": game.name, "at k=1": p.capture, "at k=2": p.longer and p.longer.capture}
        for p in trade_off(game, sacrifices)
    ]
    yield Sheet("shield-trade-off", rows, ("at k=1", "at k=2", "game", ""))

    rows = []
    families, sizes = (
        ("barabasi-albert", "erdos-renyi", "watts-strogatz"),
        (5, 7) if quick else (5, 7, 9, 11),
    )
    for family, duration, context, nodes in product(
        families, (3, 4)[quick:], (0, 1, 2)[: 3 - quick], sizes
    ):
        games = [
            load_game(f"{family}:{nodes}:{seed}", duration=duration, detect_at_launch=True)
            for seed in range(2 if quick else 10)
        ]
        solved = [solve_shield(game, Threat(context=context), time_limit=20) for game in games]
        means = {
            key: float(np.mean([getattr(each, key) for each in solved]))
            for key in ("capture", "seconds")
        }
        rows.append(
            {"family": family, "setting": f"d={duration}, k={context}", "nodes": nodes, **means}
        )
    yield Sheet("shield-random-capture", rows, ("nodes", "capture", "setting", "family"))
    yield Sheet("shield-random-seconds", rows, ("nodes", "seconds", "setting", "family"), log=True)
