"""Exact inference: nested groups, trees of groups, and small components."""
