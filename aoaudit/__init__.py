"""An offline auditor of TCP-AO, TCP-MD5 and TCP-SPA.

Public are the names below, and those in `aoaudit.model`, `aoaudit.api` and `aoaudit.testing`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from .errors import AuditError
from .version import VERSION as __version__  # noqa: N811

__all__ = ["AuditError", "VerdictStream", "__version__", "audit", "verdicts"]

if TYPE_CHECKING:
    from .library import VerdictStream, audit, verdicts
else:

    def __getattr__(name: str) -> object:
        """The engine is imported on first use, so that the command line can prepare for that."""
        library = import_module(".library", __name__)
        globals().update(
            (each, getattr(library, each)) for each in __all__ if each in vars(library)
        )
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]
