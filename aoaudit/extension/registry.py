"""Finding plugins: those installed, and the files that the user names. Nothing else is loaded."""

import importlib.util
import os
import sys
from collections.abc import Callable, Iterable
from importlib.metadata import entry_points
from typing import Protocol, TypeVar

from ..errors import PluginError, where_it_failed
from ..text import suggestion
from .declarations import Algorithm, ReportFormat, Rule
from .plugin import API_VERSION, Plugin

ENTRY_POINTS = "aoaudit.plugins"


class _Named(Protocol):
    @property
    def name(self) -> str: ...


Named = TypeVar("Named", bound=_Named)


class Registry:
    def __init__(
        self, extra: Iterable[str | type[Plugin]] = (), disable: Iterable[str] = ()
    ) -> None:
        self.known: dict[str, type[Plugin]] = {}
        """Disabled plugins too: their key-file sections and rule names stay legal."""
        self.broken: dict[str, str] = {}
        """Installed plugins that cannot be loaded, and why."""
        self.disabled = tuple(dict.fromkeys(disable))
        for point in sorted(entry_points(group=ENTRY_POINTS), key=lambda point: point.name):
            try:
                self._add(point.load())
            except (Exception, SystemExit) as error:
                self.broken[point.name] = _load_failure(error)
        for item in extra:
            for plugin in _load_file(item) if isinstance(item, str) else [item]:
                try:
                    self._add(plugin)
                except PluginError as error:
                    raise PluginError(f"{item}: {error}") from None
        names = [*self.known, *self.broken]
        for name in self.disabled:
            if name not in names:
                remedy = suggestion(name, names) or " `aoaudit plugins` lists them."
                raise PluginError(f"There is no plugin '{name}' to disable.{remedy}")
        self.enabled = [plugin for name, plugin in self.known.items() if name not in self.disabled]

    @property
    def sections(self) -> list[str]:
        return [section for plugin in self.known.values() for section in plugin.sections]

    @property
    def rules(self) -> dict[str, Rule]:
        return _by_name(self.known.values(), lambda plugin: plugin.rules)

    @property
    def algorithms(self) -> dict[str, Algorithm]:
        return _by_name(self.enabled, lambda plugin: plugin.algorithms)

    @property
    def formats(self) -> dict[str, ReportFormat]:
        every = [each for plugin in self.enabled for each in plugin.formats]
        return {each.name: each for each in sorted(every, key=lambda each: not each.gives_way)}

    def _add(self, plugin: object) -> None:
        if not (isinstance(plugin, type) and issubclass(plugin, Plugin)):
            raise PluginError("a plugin must be a subclass of aoaudit.api.Plugin.")
        name = getattr(plugin, "name", None)
        if not isinstance(name, str):
            raise PluginError(f"{plugin.__name__} has no `name`. Give it one.")
        version = getattr(plugin, "api_version", None)
        if version != API_VERSION:
            raise PluginError(
                f"the plugin '{name}' is written for API version {version}, and this aoaudit has "
                f"version {API_VERSION}. Get a release of it with `api_version = {API_VERSION}`."
            )
        for other in self.known.values():
            for kind, claimed in _claims(plugin) & _claims(other):
                raise PluginError(
                    f"the {kind} '{claimed}' belongs to '{other.name}' already. Rename it."
                )
        self.known[name] = plugin


def _claims(plugin: type[Plugin]) -> set[tuple[str, str]]:
    return {
        ("plugin name", plugin.name),
        *(("rule", rule.name) for rule in plugin.rules),
        *(("key-file section", section) for section in plugin.sections),
        *(("algorithm", algorithm.name) for algorithm in plugin.algorithms),
        *(("report format", each.name) for each in plugin.formats if not each.gives_way),
    }


def _by_name(
    plugins: Iterable[type[Plugin]], declared: Callable[[type[Plugin]], Iterable[Named]]
) -> dict[str, Named]:
    return {item.name: item for plugin in plugins for item in declared(plugin)}


def _load_failure(error: BaseException) -> str:
    if isinstance(error, PluginError):
        return str(error)
    return f"{where_it_failed(error)}: {error}"  # No key has been read yet.


def _load_file(path: str) -> list[object]:
    name = f"aoaudit_plugin_{os.path.splitext(os.path.basename(path))[0]}"
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None or not os.path.isfile(path):
        raise PluginError(f"{path}: no such Python file. A plugin file's name ends in .py.")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise PluginError(f"{path}: cannot be loaded: {_load_failure(error)}") from None
    plugins = getattr(module, "PLUGINS", None)
    if not isinstance(plugins, list | tuple) or not plugins:
        raise PluginError(f"{path}: names no plugin. End it with `PLUGINS = [YourPlugin]`.")
    return list(plugins)
