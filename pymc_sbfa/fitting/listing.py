"""Write out the model that `fit` has built, as code that declares it again."""

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from pymc_sbfa.fitting.choices import Choice
from pymc_sbfa.priors.hyperparameters import Gamma, InverseGamma


def write_call(name: str, choices: Mapping[str, Choice], has_others: bool) -> str:
    """Return the ``with pm.Model()`` block, with the reason for each choice as a comment.

    The table is called ``data``, and any other array goes by the name of its argument.
    """
    lines = [f"{_literal(name)},", "data,"]
    for key, (value, reason, is_default) in choices.items():
        if not is_default:
            lines.append(f"{key}={_spell(key, value)},{reason and '  # '}{reason}")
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


def _spell(key: str, value: Any) -> str:
    try:
        literal = _literal(value)
    except TypeError:
        return key
    return literal if len(literal) <= 200 else key  # A list of weights is too long.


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
