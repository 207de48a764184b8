"""Write out the model that `fit` has built, as code that declares it again."""

import ast
import inspect
import json
import linecache
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from types import FrameType
from typing import Any

import numpy as np

from pymc_sbfa.fitting.choices import Choice
from pymc_sbfa.priors.hyperparameters import Gamma, InverseGamma

MAX_LITERAL = 60
"""Characters, beyond which a value goes by the name that the caller has for it."""


class Caller:
    """What the code that called `fit` has for its arguments."""

    def __init__(self, frame: FrameType | None) -> None:
        self._names = {} if frame is None else {**frame.f_globals, **frame.f_locals}
        self._written = {} if frame is None else _written_arguments(frame)

    def name_of(self, key: str, value: Any) -> str | None:
        """Return the expression that it wrote, or else a variable that holds the value."""
        names = [name for name, held in self._names.items() if held is value and name[0] != "_"]
        return self._written.get(key) or (key if key in names else next(iter(names), None))

    def placeholder(self, key: str) -> str:
        """Return a name that, pasted, cannot silently stand for something else."""
        return f"your_{key}" if key in self._names else key


def write_call(
    name: str, data: Any, choices: Mapping[str, Choice], caller: Caller, has_others: bool
) -> str:
    """Return the ``with pm.Model()`` block, with the reason for each choice as a comment."""
    lines = [f"{_literal(name)},", f"{caller.name_of('data', data) or caller.placeholder('data')},"]
    for key, (value, reason, is_default) in choices.items():
        if not is_default:
            lines.append(f"{key}={_spell(key, value, caller)},{reason and '  # '}{reason}")
    return "\n".join(
        [
            "with pm.Model():",
            *(["    # Your own variables come first."] if has_others else []),
            "    sbfa.FactorModel(",
            *(f"        {line}" for line in lines),
            "    )",
            "    idata = sbfa.sample()",
        ]
    )


def _spell(key: str, value: Any, caller: Caller) -> str:
    try:
        literal = _literal(value)
    except TypeError:
        return caller.name_of(key, value) or caller.placeholder(key)
    return literal if len(literal) <= MAX_LITERAL else caller.name_of(key, value) or literal


def _literal(value: Any) -> str:
    """Return code for exactly this value, or raise a TypeError."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    if value is None or (type(value) in (bool, int, float) and math.isfinite(value)):
        return repr(value)
    if isinstance(value, list | tuple):
        items = ", ".join(map(_literal, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if isinstance(value, dict):
        return f"{{{', '.join(f'{_literal(key)}: {_literal(x)}' for key, x in value.items())}}}"
    kind = type(value)
    if not (is_dataclass(value) and kind.__module__.startswith("pymc_sbfa.")):
        raise TypeError(kind)
    given = [(field, getattr(value, field.name)) for field in fields(value)]
    if kind in (Gamma, InverseGamma):
        return f"pm.{kind.__name__}.dist({', '.join(_literal(x) for _, x in given)})"
    changed = [f"{field.name}={_literal(x)}" for field, x in given if x != field.default]
    return f"sbfa.{kind.__name__}({', '.join(changed)})"


def _written_arguments(frame: FrameType) -> dict[str, str]:
    """Read the call that a frame is making from its source, which a prompt may not have."""
    with suppress(SyntaxError, ValueError, TypeError, IndexError):
        source = "".join(linecache.getlines(frame.f_code.co_filename, frame.f_globals))
        place: Any = inspect.getframeinfo(frame, context=0).positions
        call = ast.parse(f"({ast.get_source_segment(source, place)})", mode="eval").body
        if isinstance(call, ast.Call) and ast.unparse(call.func).split(".")[-1] == "fit":
            nodes = {keyword.arg: keyword.value for keyword in call.keywords if keyword.arg}
            if call.args and not isinstance(call.args[0], ast.Starred):
                nodes["data"] = call.args[0]
            return {key: ast.unparse(node) for key, node in nodes.items()}
    return {}
