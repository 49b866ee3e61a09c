"""Exceptions and warnings, in the words of this package and not of the command line."""

import inspect
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hornet import _native


class HornetError(Exception):
    """Anything that Hornet could not do."""


class InputError(HornetError, ValueError):
    """A mistake in the tables or the parameters."""


class MemoryLimitError(HornetError, MemoryError):
    """The work does not fit in `memory_limit`."""


class HornetWarning(UserWarning):
    """Something that may well make the rules wrong."""


class HornetNote(HornetWarning):
    """Something that was left out or cut short."""


_RENAMED = {"join": "joins", "key": "keys", "time": "times", "score": "greedy_score"}
_WITH_TEXT = "algorithm|cutoff|ignore|join|key|time|use"
_PLAIN = (
    "aggregates|algorithm|coordinator|cutoff|exact|filter|ignore|join|key|max-[a-z]+|memory-limit|min-[a-z]+|negation"
    "|positive-weight|recursion|score|seed|threads|time-limit|time|use"
)
_CSV = "dates|decimal|delimiter|encoding|first-year|header|null|skip-lines"
# What follows a flag is its value, and no further prose, if it is an algorithm, has a dot or is a last word.
_FLAGS = re.compile(
    rf"(?<![\w`-])--(?:(?P<valued>{_WITH_TEXT}) (?P<value>boost|tree|[^\s;]+\.[^\s;]*[^\s;,.]|(?<=ignore )\w+$)"
    rf"|(?P<plain>{_PLAIN})|(?P<csv>{_CSV})|target|label)(?![\w-])"
)
_PHRASES = {
    "--aggregates=false": "aggregates=False",
    "--predict class": "RuleClassifier",
    "--predict number": "RuleRegressor",
    "`cv` tests": "cross-validation tests",
    "memory://tables: has": "tables has",
    "try more relations, `#` or `number` types for columns whose values matter": "try more tables",
}


def reworded(message: str) -> str:
    """A message with parameters in the place of flags."""

    def parameter(match: re.Match[str]) -> str:
        name = (match["valued"] or match["plain"] or match["csv"] or "y").replace("-", "_")
        if match["csv"]:
            return f'csv["{name}"]'
        return _RENAMED.get(name, name) + (f'="{match["value"]}"' if match["value"] else "")

    for phrase, own in _PHRASES.items():
        message = message.replace(phrase, own)
    return _FLAGS.sub(parameter, message).replace("memory://tables/", "table ").replace("memory://tables", "tables")


@contextmanager
def raising() -> Iterator[None]:
    """Turns the engine's failures into this package's exceptions."""
    try:
        yield
    except _native.Failure as failure:
        kind, message = failure.args
        raise {"input": InputError, "memory": MemoryLimitError}.get(kind, HornetError)(reworded(message)) from None


def warn(message: str, category: type[HornetWarning]) -> None:
    """Blames the first caller outside this package."""
    inner = (str(Path(__file__).parent), inspect.getfile(contextmanager))
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(inner):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
