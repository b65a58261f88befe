"""The audit: patrols against exact, history-matching and deep attackers."""
