"""The one way in which a result becomes JSON. A field's name is its key."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from irjax._findings.figures import Figure, Reason

FORMAT = 1


def as_json(result: Any) -> str:
    return json.dumps({"format": FORMAT} | as_plain(result), indent=2, allow_nan=False)


def as_plain(value: Any) -> Any:
    """Dicts, lists, text and finite numbers. A number that is not finite becomes None."""
    if is_dataclass(value):
        return dict(_entries_of_fields(value))
    if isinstance(value, Mapping) or hasattr(value, "_asdict"):
        members = value if isinstance(value, Mapping) else value._asdict()
        return {key: plain for name, member in members.items() for key, plain in _entries(name, member)}
    if isinstance(value, list | tuple):
        return list(map(as_plain, value))
    if hasattr(value, "tolist"):
        return as_plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _entries_of_fields(result: Any) -> Iterator[tuple[str, Any]]:
    for field in fields(result):
        member, marks = getattr(result, field.name), getattr(field.type, "__metadata__", ())
        is_absent = member is None or (field.name == "unproved" and not member)
        if "unserialised" in marks or (is_absent and "nullable" not in marks):
            continue
        yield from as_plain(member).items() if "inline" in marks else _entries(field.name, member)


def _entries(name: str, member: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(member, Reason):
        yield from ((name, member.text), (f"{name}_code", member.code.name))
    elif isinstance(member, Figure):  # `lower` brings `lower_mcse`, and `value` brings plain `mcse`
        for key, plain in _entries_of_fields(member):
            yield name if key == "value" else key if name == "value" else f"{name}_{key}", plain
    elif name == "data" and isinstance(member, Mapping):  # a summary leaves this key out if no unit entered late
        yield name, as_plain({**member, "truncated": member.get("truncated", 0)})
    else:
        yield name, as_plain(member)


def reasons_in(result: Any) -> Iterator[Reason]:
    """Every reason that a result gives, however deep."""
    if isinstance(result, Reason):
        yield result
    elif is_dataclass(result) or isinstance(result, list):
        for member in result if isinstance(result, list) else vars(result).values():
            yield from reasons_in(member)
