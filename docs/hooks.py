"""The pages of the site that are not files in docs/: the reference made from the code, and the root's own pages."""

import ast
import dataclasses
import inspect
import re
import textwrap
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import typer
from mkdocs.structure.files import File

import spectrodyn
from spectrodyn.formats.settings_page import field_descriptions
from spectrodyn_cli.main import make_app
from spectrodyn_server import client, messages
from spectrodyn_simulator.body import simulate_body
from spectrodyn_simulator.breathing import Breathing
from spectrodyn_simulator.phantom import simulate
from spectrodyn_simulator.spec import Spec

_ROOT = Path(__file__).parents[1]
_FROM_ROOT = {"README.md": "index.md", "CHANGELOG.md": "changelog.md", "CONTRIBUTING.md": "contributing.md"}


def on_files(files: Any, config: Any) -> Any:
    pages = {page: (_ROOT / name).read_text("utf-8").replace("](docs/", "](") for name, page in _FROM_ROOT.items()}
    pages |= {"commands.md": commands(), "message-fields.md": message_fields(), "python.md": python_api()}
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links to the root's pages lead to their copies. The root's other files are not in the site."""
    for name, page in _FROM_ROOT.items():
        markdown = re.sub(rf"\]\((\.\./)?{name}", f"]({page}", markdown)
    return re.sub(r"\[([^]]+)\]\((\.\./[^)]*|CITATION\.cff)\)", r"\1", markdown)


def commands() -> str:
    parts = ["# Commands\n\nEach exits 2 on bad input, with a message that names the cause."]
    for name, command in typer.main.get_command(make_app()).commands.items():  # type: ignore[attr-defined]
        rows = [
            (f"`{part.opts[0] if part.opts[0].startswith('-') else part.name.upper()}`", _default(part), part.help)
            for part in command.params
        ]
        parts += [f"## {name}", command.help, _table(("argument", "default", "meaning"), rows)]
    return "\n\n".join(parts)


def _default(parameter: Any) -> str:
    return "required" if parameter.required else "" if parameter.default is None else f"`{parameter.default}`"


def message_fields() -> str:
    introduction = "# Message fields\n\nThese are the types of the [messages](messages.md), with every field."
    return "\n\n".join([introduction, *_sections(list(messages.TYPES.values()))])


def python_api() -> str:
    public = [getattr(spectrodyn, name) for name in spectrodyn.__all__ if name not in ("__version__", "Settings")]
    introduction = (
        "# Python API\n\nImport from `spectrodyn`, but `Subscriber` and `Curve` from `spectrodyn_server.client`, and "
        "the simulator as [its page](simulator.md#from-python) shows. The other types are what these take and return. "
        "`Settings` has the fields of the [settings file](settings.md)."
    )
    public.sort(key=lambda thing: thing.__name__ not in ("reconstruct", "Result", "Stream"))
    public += [client.Subscriber, client.Received, client.Curve, simulate, simulate_body, Spec, Breathing]
    return "\n\n".join([introduction, *_sections(public)])


def _sections(things: list[Any]) -> Iterator[str]:
    """A section for each function or class, and for each of our types that their fields and properties hold."""
    for thing in things:
        yield f"## {thing.__name__}"
        if inspect.isfunction(thing) or ("__init__" in vars(thing) and not _is_record(thing)):
            yield _signature(thing.__name__, thing if inspect.isfunction(thing) else thing.__init__)
        yield inspect.getdoc(thing) or ""
        if inspect.isfunction(thing):
            continue
        rows = []
        for name, kind, meaning in _attributes(thing):
            rows.append((f"`{name}`", f"`{_type_name(kind)}`", meaning))
            things += [inner for inner in _records_in(kind) if inner not in things]
        yield _table(("field", "type", "meaning"), rows)
        for name in vars(thing):
            if (
                not name.startswith("_")
                and inspect.isroutine(method := getattr(thing, name))
                and hasattr(method, "__code__")
            ):
                yield from (_signature(f"{thing.__name__}.{name}", method), inspect.getdoc(method) or "")


def _attributes(kind: type) -> Iterator[tuple[str, Any, str]]:
    if _is_record(kind):
        own = [base for base in kind.__mro__ if base.__module__.startswith("spectrodyn")]
        meanings = {name: text for base in own for name, text in field_descriptions(base).items()}
        if kind.__module__.startswith("spectrodyn_simulator"):  # users make these, and read the others
            for field in dataclasses.fields(kind):
                if isinstance(field.default, int | float | str | tuple):
                    meanings[field.name] = f"{meanings.get(field.name, '')} Default: `{field.default!r}`."
        for name, hint in typing.get_type_hints(kind).items():
            if typing.get_origin(hint) is not typing.ClassVar:
                yield name, hint, meanings.get(name, "")
    for name, member in vars(kind).items():
        if not name.startswith("_") and (getter := getattr(member, "fget", None) or getattr(member, "func", None)):
            yield name, getter.__annotations__["return"], getter.__doc__ or ""


def _is_record(kind: Any) -> bool:
    return type(kind) in (type, type(msgspec.Struct)) and (
        dataclasses.is_dataclass(kind) or issubclass(kind, msgspec.Struct)
    )


def _records_in(hint: Any) -> Iterator[type]:
    if _is_record(hint):
        yield hint
    for inner in typing.get_args(hint):
        yield from _records_in(inner)


def _type_name(hint: Any) -> str:
    return re.sub(r"(\w+\.)+(?=\w)|<class '|'>", "", str(hint))


def _signature(name: str, function: Any) -> str:
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(function))).body
    assert isinstance(definition, ast.FunctionDef)
    arguments = re.sub(r"^(self|cls),? ?", "", ast.unparse(definition.args))
    returned = (
        "" if definition.name == "__init__" or not definition.returns else f" -> {ast.unparse(definition.returns)}"
    )
    return f"```python\n{textwrap.fill(f'{name}({arguments}){returned}', 88, subsequent_indent='    ')}\n```"


def _table(titles: tuple[str, ...], rows: list[tuple[str, str, str | None]]) -> str:
    lines = [titles, ["---"] * len(titles), *rows] if rows else []
    return "\n".join(
        "| " + " | ".join(" ".join((cell or "").replace("|", "∣").split()) for cell in line) + " |" for line in lines
    )
