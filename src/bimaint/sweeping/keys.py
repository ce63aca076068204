"""The key by which a stored row is recognised: the same for the same data and question.

Files in users' hands hold these keys, so the text that is hashed must never change. The prefix
is the format's version.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields

from bimaint.model_file import ModelFile
from bimaint.plant import Action, Component, Plant, Subsystem

_ALWAYS_HASHED = {
    Plant: "subsystems time cost leader resources mission target",
    Subsystem: "name n r a c t k fee uses components crew floor",
    Component: "name working age family scale shape theta actions",
    Action: "name time cost age_factor hazard_factor fee uses",
}
"""Any other field counts only where it is not at its default, so adding one moves no key."""
_ASKED = ("model", "minimise", "concede", "method", "solver", "pessimistic")
_ASKED_IF_GIVEN = ("gap", "options")


def digest_of(data: object) -> str:
    return hashlib.sha256(_text(data).encode()).hexdigest()


def key_of(digest: str, values: Sequence[object], options: Mapping[str, object]) -> str:
    asked = {name: options[name] for name in _ASKED}
    asked |= {name: options[name] for name in _ASKED_IF_GIVEN if options[name] not in (None, {})}
    text = json.dumps([digest, values, asked], default=_identity)
    text = json.dumps(json.loads(text, parse_int=float))  # 30 is 30.0
    return "v1-" + hashlib.sha256(text.encode()).hexdigest()[:20]


def _identity(part: object) -> str:
    if isinstance(part, ModelFile):
        return part.name if part.shipped else part.digest
    return str(part)


def _text(data: object) -> str:
    if isinstance(data, list):
        return f"[{', '.join(map(_text, data))}]"
    if isinstance(data, tuple):
        return f"({', '.join(map(_text, data))}{',' if len(data) == 1 else ''})"
    if not isinstance(data, Plant | Subsystem | Component | Action):
        return repr(data)
    names = next(text for kind, text in _ALWAYS_HASHED.items() if isinstance(data, kind)).split()
    for field in fields(data):
        if field.compare and field.name not in names:
            default = field.default if field.default_factory is MISSING else field.default_factory()
            if getattr(data, field.name) != default:
                names.append(field.name)
    return f"{type(data).__name__}({', '.join(f'{n}={_text(getattr(data, n))}' for n in names)})"
