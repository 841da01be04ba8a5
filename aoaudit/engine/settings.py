"""The choices that shape an audit."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from ..keys.secrets import Secret
from .scope import Scope

DEFAULT_ISN_SEARCH = 2_000_000  # About ten seconds: docs/performance.md.


class Settings(NamedTuple):
    keys: tuple[str, ...] = ()
    rules: Mapping[str, str] = MappingProxyType({})
    isn_search: int = DEFAULT_ISN_SEARCH
    jobs: int = 1
    scheduler: str | None = None
    scope: Scope = Scope()
    baseline: str | None = None
    trial_secret: Secret | None = None
    """One password, to try in every way."""
