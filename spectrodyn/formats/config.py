"""Settings from a TOML file, and from flags or a chain's properties."""

import difflib
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import msgspec

from spectrodyn.data.errors import InputError
from spectrodyn.formats.text import quoted, read_text
from spectrodyn.settings.root import Settings

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_FILE_LIMIT_MB = 1  # a file with every setting has a few kB
_BOOLEANS = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}
_HINTS = {
    r"=[^\"'\[{#]*\d,\d": "Write decimals with a point, as in 5.5.",
    "[“”‘’]": 'Use straight quotes (").',
    r'"[^"]*\\': "Put a path with backslashes in single quotes.",
    r"^[^=\[]*$": "Write `key = value`, and start a title or a comment with #.",
    "": 'Write each key once, as `key = value`, with text in "quotes" and true or false in lower case.',
}


def load_settings(path: str | Path | None) -> Settings:
    """The defaults, changed by the TOML file at `path` if there is one."""
    if path is None:
        return Settings()
    text = read_text(path, "settings file", _FILE_LIMIT_MB).replace("\xa0", " ")
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"line (\d+)", str(error))
        lines = text.split("\n") if found else text.rstrip().split("\n")
        number = int(found[1]) if found else len(lines)
        hint = next(hint for pattern, hint in _HINTS.items() if re.search(pattern, lines[number - 1][:200]))
        line = quoted(lines[number - 1].strip())
        raise InputError(f"Line {number} of the settings file, {line}, is not valid TOML. {hint}") from None
    return override(Settings(), _flatten(document))


def override(settings: Settings, values: Mapping[str, Any]) -> Settings:
    """`settings` with `values` put in under their dotted keys. Text is converted, and None is skipped."""
    tree, types = msgspec.to_builtins(settings), setting_types()
    for name, value in values.items():
        if value is None:
            continue
        key = name.strip().lower().replace("-", "_")
        if any(known.startswith(f"{key}.") for known in types):
            raise InputError(f"{key} is a table of settings. Write [{key}] above its keys, or {key}.<key> = <value>.")
        if key not in types:
            raise InputError(f"There is no setting {quoted(name)}. {_suggestion(key, list(types))}")
        *tables, leaf = key.split(".")
        table = tree
        for part in tables:
            table = table[part]
        table[leaf] = _convert(key, value, types[key])
    try:
        return msgspec.convert(tree, Settings)
    except msgspec.ValidationError as error:
        raise InputError(f"The settings do not fit together: {error}.") from None


def setting_types(table: type[msgspec.Struct] = Settings, prefix: str = "") -> dict[str, Any]:
    """The type of every setting, by its dotted key."""
    types: dict[str, Any] = {}
    for field in msgspec.structs.fields(table):
        if isinstance(field.type, type(msgspec.Struct)):
            types |= setting_types(field.type, f"{prefix}{field.name}.")
        else:
            types[prefix + field.name] = field.type
    return types


def _flatten(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in table.items():
        key = prefix + name.lower()
        is_table = isinstance(value, dict) and any(known.startswith(f"{key}.") for known in setting_types())
        entries = _flatten(value, f"{key}.") if is_table else {key: value}
        if flat.keys() & entries.keys():
            raise InputError(f"The settings file has {quoted(key)} twice, in different letter case. Keep one.")
        flat |= entries
    return flat


def _suggestion(key: str, keys: list[str]) -> str:
    leaves = {known.rpartition(".")[2]: known for known in keys}
    leaves |= {table: table for known in keys if (table := known.rpartition(".")[0])}
    leaf = key.rpartition(".")[2][:100]
    close = [leaves[leaf]] if leaf in leaves else difflib.get_close_matches(key[:100], keys, 1, 0.8)
    close = close or [leaves[name] for name in difflib.get_close_matches(leaf, leaves, 1)]
    return f"Did you mean {close[0]!r}?" if close else "See docs/settings.md for the keys."


def _convert(key: str, value: Any, kind: Any) -> Any:
    problem = ""
    for reading in _readings(value):
        try:
            return msgspec.to_builtins(msgspec.convert(reading, kind, strict=False))
        except (msgspec.ValidationError, UnicodeError) as error:
            problem = problem or str(error)
    if problem.startswith("Invalid enum"):
        problem = f"Choose from {', '.join(map(str, get_args(kind)))}"
    elif re.fullmatch(r"\s*-?\d+,\d+\s*", str(value)):
        problem = "Write decimals with a point"
    raise InputError(f"The setting {key} cannot be {quoted(str(value))}. {problem[:200]}.")


def _readings(value: Any) -> list[Any]:
    """What `value` may stand for, the most literal first: text may be a number, a truth value or a list."""
    if isinstance(value, Path):
        return [str(value)]
    if not isinstance(value, str):
        lowered = (
            [entry.lower() if isinstance(entry, str) else entry for entry in value]
            if isinstance(value, list)
            else [value]
        )
        return [value, lowered]
    text = value.strip()
    readings: list[Any] = [text, text.lower(), _BOOLEANS.get(text.lower(), text)]
    for source in (text, f"[{text}]"):
        try:
            readings.append(tomllib.loads(f"value = {source}")["value"])
        except (ValueError, RecursionError):
            continue
    return [*readings, [part.strip() for part in text.lower().split(",")]]
