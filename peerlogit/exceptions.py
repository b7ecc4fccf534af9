"""Warnings for results that cannot be trusted as they stand."""

__all__ = [
    "IdentifiabilityWarning",
    "MixingWarning",
    "SeparationWarning",
    "UnknownRowsWarning",
]


class UnknownRowsWarning(UserWarning):
    """The rows of X could not be matched to nodes, so they were given no peers.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=UnknownRowsWarning):
    ...     pass  # in here, the warning is raised as an error
    """


class SeparationWarning(UserWarning):
    """Some columns predict outcomes perfectly, so no finite estimate exists.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=SeparationWarning):
    ...     pass  # in here, the warning is raised as an error
    """


class IdentifiabilityWarning(UserWarning):
    """The peer field is zero or repeats other columns, so beta is arbitrary.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=IdentifiabilityWarning):
    ...     pass  # in here, the warning is raised as an error
    """


class MixingWarning(UserWarning):
    """Markov chains from opposite starts still disagree, so draws may be biased.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=MixingWarning):
    ...     pass  # in here, the warning is raised as an error
    """
