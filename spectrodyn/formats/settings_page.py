"""The manual's page of settings, from their definitions. `python -m spectrodyn.formats.settings_page` prints it."""

import ast
import inspect
from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, get_args, get_origin, get_type_hints

import msgspec

from spectrodyn.settings.root import Settings

_INTRODUCTION = """# Settings

`--config FILE` takes a TOML file, which `spectrodyn.load_settings` also reads. Flags win over it. A misspelt key, or a
value out of range, is refused by name.

```toml
lines_per_bin = 2

[discovery]
horizons_s = [0.15, 0.3]
```

A key's ending gives its unit. An unset `[input]` key is found from the scan where possible.
[The method](method.md) defines the terms.
"""
_USUAL = {
    "input": ("tr_ms", "fov_mm", "slice", "spoke_step_deg", "surrogates"),
    "warp": ("job_time",),
    "discovery": ("library", "extra_terms", "gradient_nonlinearity", "horizons_s"),
    "service": ("targets", "mrd_port", "publish", "record"),
}


def field_descriptions(table: type) -> dict[str, str]:
    """The string under each field."""
    (definition,) = ast.parse(inspect.getsource(table)).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(field.target): " ".join(str(below.value.value).split())
        for field, below in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr) and isinstance(below.value, ast.Constant)
    }


def _rows(values: msgspec.Struct, table: str = "") -> Iterator[tuple[str, list[str], str]]:
    """Each row's table, its keys, and the cells of their defaults and their meaning.

    Settings that belong together stand in a run, with one string under the last of them, and share a row.
    """
    descriptions, hints = field_descriptions(type(values)), get_type_hints(type(values))
    run: dict[str, str] = {}
    for name, value in msgspec.structs.asdict(values).items():
        if isinstance(value, msgspec.Struct):
            yield from _rows(value, name)
            continue
        text = msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
        run[name] = "unset" if value is None else f"`{text}`"
        if get_origin(hints[name]) is Literal:
            run[name] += " (or " + ", ".join(f'`"{other}"`' for other in get_args(hints[name]) if other != value) + ")"
        if name in descriptions:
            defaults = "unset" if set(run.values()) == {"unset"} else ", ".join(run.values())
            yield table, list(run), f"{defaults} | {descriptions[name].replace('|', '∣')}"
            run = {}
    assert not run, f"{list(run)} have no description"


def settings_page() -> str:
    sections: dict[str, list[str]] = {"What most users need": []}
    for table, names, cells in _rows(Settings()):
        usual = not table or names[-1] in _USUAL.get(table, ())
        keys = ", ".join(f"`{table}.{name}`" if usual and table else f"`{name}`" for name in names)
        sections.setdefault("What most users need" if usual else f"More in [{table}]", []).append(
            f"| {keys} | {cells} |"
        )
    heading = "| key | default | meaning |\n|---|---|---|\n"
    return _INTRODUCTION + "".join(
        f"\n## {title}\n\n{heading}" + "\n".join(rows) + "\n" for title, rows in sections.items()
    )


if __name__ == "__main__":
    print(settings_page(), end="")
