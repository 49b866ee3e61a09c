"""Rules from related tables, which a person can read and a database can run."""

import pkgutil

from hornet._classifier import RuleClassifier
from hornet._errors import HornetError, HornetNote, HornetWarning, InputError, MemoryLimitError
from hornet._native import VERSION as __version__
from hornet._regressor import RuleRegressor

# The stubs that protoc makes of the job API are `hornet.v1`, which this package must not hide.
__path__ = pkgutil.extend_path(__path__, __name__)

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
