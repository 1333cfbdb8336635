"""The manual's page of settings, from their definitions. `python -m spectrodyn.formats.settings_page` prints it."""

import ast
import inspect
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

This page is generated: `python -m spectrodyn.formats.settings_page > docs/settings.md`.
"""


def field_descriptions(table: type) -> dict[str, str]:
    """The string under each field."""
    (definition,) = ast.parse(inspect.getsource(table)).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(field.target): " ".join(str(below.value.value).split())
        for field, below in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(below, ast.Expr) and isinstance(below.value, ast.Constant)
    }


def _section(title: str, values: msgspec.Struct) -> str:
    rows = [f"\n## {title}\n", "| key | default | meaning |", "|---|---|---|"]
    descriptions, tables = field_descriptions(type(values)), []
    for name, value in msgspec.structs.asdict(values).items():
        if isinstance(value, msgspec.Struct):
            tables.append(_section(f"[{name}]", value))
        else:
            default = (
                "unset" if value is None else f"`{msgspec.json.format(msgspec.json.encode(value), indent=0).decode()}`"
            )
            rows.append(f"| `{name}` | {default} | {descriptions[name].replace('|', '∣')} |")
    return "\n".join(rows) + "\n" + "".join(tables)


def settings_page() -> str:
    return _INTRODUCTION + _section("Top level", Settings())


if __name__ == "__main__":
    print(settings_page(), end="")
