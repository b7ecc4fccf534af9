"""The structure, its builders, the interactions and the local field (private)."""
