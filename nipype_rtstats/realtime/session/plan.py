"""A session's plan: a TOML file with the runs in order."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nipype_rtstats._errors import InputError, nearest
from nipype_rtstats._options import flag
from nipype_rtstats._types import PathLike
from nipype_rtstats.regions.from_map import check_rule
from nipype_rtstats.settings.settings_file import checked_options, read_toml, with_underscores

PLAN_VERSION = 1
_MOST_RUNS = 99
OF_THE_SESSION = (
    *("dashboard", "dashboard_address", "allow", "resume", "overwrite"),
    *("series", "new_series", "idle_timeout", "missing_timeout"),
)
_RUN_KEYS: dict[str, Any] = {"name": str, "task": str, "series_description": str, "regions": list}
_REGION_KEYS: dict[str, Any] = {
    "run": str,
    "contrast": str,
    "voxels": int,
    "sphere": int | float,
    "cluster": int | float,
    "within": str,
    "negative": bool,
}


@dataclass(frozen=True)
class MapRegion:
    """A region that is made from a run's map. `rule` holds the arguments of ``rtstats roi``."""

    name: str
    run: str
    contrast: str | None
    rule: dict[str, Any]


@dataclass(frozen=True, eq=False)
class PlannedRun:
    """A run with all of its options. `expects` is a part of its series' description."""

    name: str
    task: str
    options: dict[str, Any] = field(default_factory=dict)
    expects: str = ""
    regions: tuple[MapRegion, ...] = ()

    def takes(self, description: str) -> bool:
        """Tell whether a series may be this run. One without a description may be any."""
        return not description or self.expects.casefold() in description.casefold()


@dataclass(frozen=True)
class Plan:
    """The options that all runs share, and the runs. Without runs, every series takes `shared`."""

    shared: dict[str, Any]
    runs: tuple[PlannedRun, ...] = ()


@contextmanager
def blaming(place: str) -> Iterator[None]:
    """Say where an error is."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error


def read_plan(path: PathLike, given: dict[str, Any]) -> Plan:
    """Read a plan. The `given` options win over its shared ones, and a run's own over both."""
    content = read_toml(path, PLAN_VERSION)
    tables, region_tables = content.pop("run", None), content.pop("region", {})
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{path} lists no runs. Start each with a line [[run]].")
    if not 0 < len(tables) <= _MOST_RUNS:
        raise InputError(f"{path} lists {len(tables)} runs. Give from 1 to {_MOST_RUNS}.")
    if not isinstance(region_tables, dict):
        raise InputError(f"{path}: start each region with a line [region.NAME].")
    shared, regions = checked_options(content, path) | given, {}
    for name, table in region_tables.items():
        with blaming(f"{path}, region {name!r}"):
            regions[name] = _region(name, table, Path(path).parent)
    runs: list[PlannedRun] = []
    for place, table in enumerate(map(with_underscores, tables), start=1):
        own = {key: table.pop(key) for key in _RUN_KEYS if key in table}
        with blaming(f"Run {place} of the plan"):
            options = shared | _own_options(table, path)
            runs.append(_run(_typed(own, _RUN_KEYS), options, regions, runs))
    return Plan(shared, tuple(runs))


def _typed(table: Any, kinds: dict[str, Any]) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError("It must be a table.")
    for key, value in table.items():
        if key not in kinds:
            raise InputError(f"Unknown key {key!r}. {nearest(key, kinds).strip()}")
        if not isinstance(value, kinds[key]) or isinstance(value, bool) != (kinds[key] is bool):
            raise InputError(f"{key} cannot be {value!r}.")
    return dict(table)


def _own_options(table: dict[str, Any], path: PathLike) -> dict[str, Any]:
    for name in table.keys() & OF_THE_SESSION:
        raise InputError(f"{flag(name)[2:]} holds for the whole session. Put it above the runs.")
    return checked_options(table, path)


def _region(name: str, table: Any, folder: Path) -> MapRegion:
    rule = _typed(table, _REGION_KEYS)
    if not re.fullmatch(r"[^\W\d]\w{0,63}", name):
        raise InputError("Name it with letters, digits and underscores, and start with a letter.")
    if "run" not in rule:
        raise InputError("Say whose map it comes from, as in run = 'localiser'.")
    check_rule(rule.get("voxels"), rule.get("sphere"), rule.get("cluster"))
    if "within" in rule:
        rule["within"] = folder / Path(rule["within"]).expanduser()
    return MapRegion(name, rule.pop("run"), rule.pop("contrast", None), rule)


def _run(
    own: dict[str, Any],
    options: dict[str, Any],
    regions: dict[str, MapRegion],
    earlier: list[PlannedRun],
) -> PlannedRun:
    name, names = own.get("name", "").strip(), [run.name for run in earlier]
    if not name or name in names:
        raise InputError("Give it a name that no other run has.")
    wanted = list(dict.fromkeys(map(str, own.get("regions", ()))))
    for region in wanted:
        if region not in regions:
            raise InputError(f"There is no [region.{region}]. {nearest(region, regions).strip()}")
        if (source := regions[region].run) not in names:
            raise InputError(f"The region {region!r} needs {source!r}, which is no earlier run.")
    task = own.get("task") or re.sub(r"[\s_-]*\d+$", "", name) or name
    expects = own.get("series_description", "")
    return PlannedRun(name, task, options, expects, tuple(regions[region] for region in wanted))
