"""How a run is judged: why it ended, what was measured there, and the verdict."""
