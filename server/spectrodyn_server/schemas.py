"""A JSON Schema for each topic, from the types. `python -m spectrodyn_server.schemas FOLDER` writes them."""

import sys
from pathlib import Path
from typing import Any

import msgspec

from spectrodyn_server.messages import SCHEMA, TYPES


def schema_of(topic: str) -> dict[str, Any]:
    """The publisher sends every field, so all are required but a term's flag. Others may be added."""
    schema = msgspec.json.schema(TYPES[topic])
    for definition in schema["$defs"].values():
        definition["required"] = [name for name in definition["properties"] if name != "expression"]
        for field in definition["properties"].values():
            field.pop("default", None)
    schema["$defs"][TYPES[topic].__name__]["properties"]["schema"] = {"const": SCHEMA}
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": f"spectrodyn {topic} message", **schema}


def write_schemas(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for topic in TYPES:
        (folder / f"{topic}.json").write_bytes(msgspec.json.format(msgspec.json.encode(schema_of(topic))) + b"\n")


if __name__ == "__main__":
    write_schemas(Path(sys.argv[1] if len(sys.argv) > 1 else "docs/schemas"))
