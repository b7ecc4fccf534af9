"""The numbers of today's stored formats, and the way in to the older ones."""

from collections.abc import Callable
from typing import Any

from peerlogit.utils._messages import show

MODEL_FORMAT, HYPERGRAPH_FORMAT, RESULT_FORMAT = 5, 5, 5


State = dict[str, Any]
#: Takes the object that is being loaded, and its state, which it may change.
Migration = Callable[[Any, State], State]
_MIGRATIONS: dict[type, Migration] = {}


def register_migration(kind: type, migration: Migration) -> None:
    """Say how the older states of a class, and of its subclasses, are migrated."""
    _MIGRATIONS[kind] = migration


def upgraded(owner: object, state: State) -> State:
    """Return a pickled object's state as today's code would have saved it.

    Each ``__setstate__`` starts with this, and then knows only today's format.
    """
    kind = next(each for each in type(owner).__mro__ if each in _MIGRATIONS)
    return _MIGRATIONS[kind](owner, dict(state))


def check_format(what: str, found: object, newest: int) -> None:
    """Refuse something that a later release saved."""
    if found not in range(1, newest + 1):
        raise ValueError(
            f"This {what} was saved in format {show(found)}, but this peerlogit reads "
            f"formats up to {newest}. Upgrade to a newer peerlogit to open it."
        )
