"""The parts of `scripts/reproduce.py`, one module a line of papers."""
