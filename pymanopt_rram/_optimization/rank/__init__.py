"""The rank wrapper and its hooks. They know Pymanopt, and nothing of completion."""
