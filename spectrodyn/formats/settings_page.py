"""The manual's page of settings, from their definitions. `python -m spectrodyn.formats.settings_page` prints it."""

import ast
import inspect
from collections.abc import Iterator
from itertools import pairwise

import msgspec

from spectrodyn.settings.root import Settings

_INTRODUCTION = """# Settings

`--config FILE` takes a TOML file, and `spectrodyn.load_settings` reads the same from Python. Give only what differs
from the defaults. A misspelt key, or a value out of range, is refused by name. Flags win over the file, and a Gadgetron
chain names a key with its table, as in `tracking.memory_s`.

```toml
lines_per_bin = 2

[discovery]
library = [[1, 0], [0, 1], [3, 0], [2, 1]]  # u, v, u³, u²v
horizons_s = [0.15, 0.3]
```

The first table has the keys that most users need. The others serve unusual files, hosts and tuning.
This page is generated: `python -m spectrodyn.formats.settings_page > docs/settings.md`.
"""
_USUAL = {
    "input": ("tr_ms", "fov_mm", "slice", "spoke_step_deg", "surrogates", "forcing_scale"),
    "warp": ("job_time",),
    "discovery": ("library", "extra_terms", "gradient_nonlinearity", "horizons_s"),
    "service": ("mask", "forcing", "targets", "host", "mrd_port", "publish", "record"),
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


def _rows(values: msgspec.Struct, table: str = "") -> Iterator[tuple[str, str, str]]:
    """Each setting's table, its name, and the cells of its default and its meaning."""
    descriptions = field_descriptions(type(values))
    for name, value in msgspec.structs.asdict(values).items():
        if isinstance(value, msgspec.Struct):
            yield from _rows(value, name)
        else:
            text = msgspec.json.format(msgspec.json.encode(value), indent=0).decode()
            yield table, name, f"{'unset' if value is None else f'`{text}`'} | {descriptions[name].replace('|', '∣')}"


def settings_page() -> str:
    sections: dict[str, list[str]] = {"What most users need": []}
    for table, name, cells in _rows(Settings()):
        if not table or name in _USUAL.get(table, ()):
            sections["What most users need"].append(f"| `{table}{'.' if table else ''}{name}` | {cells} |")
        else:
            sections.setdefault(f"More in [{table}]", []).append(f"| `{name}` | {cells} |")
    heading = "| key | default | meaning |\n|---|---|---|\n"
    return _INTRODUCTION + "".join(
        f"\n## {title}\n\n{heading}" + "\n".join(rows) + "\n" for title, rows in sections.items()
    )


if __name__ == "__main__":
    print(settings_page(), end="")
