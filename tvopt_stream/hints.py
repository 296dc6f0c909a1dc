"""The spelling hint that follows an unknown name in an error."""

from collections.abc import Iterable


def nearest_name(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` most likely misspells, or of which it is the last part."""
    from difflib import get_close_matches  # late: only an error needs it

    word = word.lower()
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = [choice for choice in by_lower_case if choice.endswith((f".{word}", f"/{word}"))]
    nearest = nearest or get_close_matches(word, by_lower_case, n=1, cutoff=0.55)
    return by_lower_case[nearest[0]] if nearest else None


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """The end of an error's sentence; empty if no choice is near.

    >>> did_you_mean("pwer", ["power", "price"])
    "; did you mean 'power'?"
    """
    nearest = nearest_name(word, choices)
    return "" if nearest is None else f"; did you mean {nearest!r}?"
