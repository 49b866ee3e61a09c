"""Rules from related tables, which a person can read and a database can run."""

from hornet._classifier import RuleClassifier
from hornet._errors import HornetError, HornetNote, HornetWarning, InputError, MemoryLimitError
from hornet._native import VERSION as __version__
from hornet._regressor import RuleRegressor

__all__ = [
    "HornetError",
    "HornetNote",
    "HornetWarning",
    "InputError",
    "MemoryLimitError",
    "RuleClassifier",
    "RuleRegressor",
    "__version__",
]
