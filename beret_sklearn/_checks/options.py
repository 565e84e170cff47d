"""The one warning about options that were set and have no effect."""

from collections.abc import Collection

from .._utils.warn import warn

Reasons = dict[str, str]  # by the name of an option, a clause that says why it has no effect


def warn_of_ignored_options(
    given: Collection[str], reasons: Reasons, test_name: str, for_patterns: Collection[str] = ()
) -> None:
    """Warn of the ``given`` options that have a reason to be ignored, and name the test that ran.

    Those ``for_patterns`` change no p-value, but still shape the patterns that are shown.
    """
    by_reason: dict[str, list[str]] = {}
    for name in (ignored := [name for name in given if name in reasons]):
        by_reason.setdefault(reasons[name], []).append(name)
    clauses = [
        f"{in_words(names)} will have no effect, since {reason}"
        for reason, names in by_reason.items()
    ]
    if clauses:
        shaping = [name for name in ignored if name in for_patterns]
        remark = f" Only the patterns shown follow {in_words(shaping)}." if shaping else ""
        warn(f"With these settings ({test_name}), {'; and '.join(clauses)}.{remark}")


def in_words(names: list[str]) -> str:
    """Return "a", "a and b" or "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
