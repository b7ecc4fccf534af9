"""The numbers of today's stored formats, and the way in to the older ones."""

from typing import Any

from peerlogit.utils._messages import show

MODEL_FORMAT, HYPERGRAPH_FORMAT, RESULT_FORMAT = 4, 3, 4


def upgraded(owner: object, state: dict[str, Any]) -> dict[str, Any]:
    """Return a pickled object's state as today's code would have saved it.

    Each ``__setstate__`` starts with this, and then knows only today's format.
    """
    from peerlogit._compat import upgrade  # which itself imports the stored classes

    return upgrade(owner, dict(state))


def check_format(what: str, found: object, newest: int) -> None:
    """Refuse something that a later release saved."""
    if found not in range(1, newest + 1):
        raise ValueError(
            f"This {what} was saved in format {show(found)}, but this peerlogit reads "
            f"formats up to {newest}. Upgrade to a newer peerlogit to open it."
        )
