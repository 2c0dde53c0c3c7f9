"""Shows a fitted model as a section of a study file, with the comparison of models as comments."""

import json

import pandas as pd

from alm.errors import AlmError, require_known
from alm.scenarios import Generator, History, fit
from alm.scenarios.fitting import MODELS


def compare(history: History, model: str) -> tuple[Generator, pd.DataFrame, list[str]]:
    """The model asked for, a table of both models' fits, and any warnings."""
    require_known("--model", "model", [model], MODELS)
    fits = {model: fit(history, model)}
    notes = list(fits[model].notes)
    for other in MODELS.keys() - {model}:
        try:
            fits[other] = fit(history, other)
        except AlmError as error:
            notes.append(f"There is nothing to compare with. {error}")
    figures = ("observations", "log_likelihood", "aic", "bic")
    table = pd.DataFrame(
        {"model": name, "parameters": MODELS[name]} | {x: getattr(fits[name], x) for x in figures}
        for name in sorted(fits)
    )
    return fits[model].generator, table, notes


def section(generator: Generator, table: pd.DataFrame) -> str:
    """TOML that can be pasted into a study."""
    lines = ["[scenarios]", f'model = "{generator.model}"']
    for key, value in generator.model_dump(exclude_unset=True).items():
        rounded = [round(x, 6) for x in value] if isinstance(value, tuple) else round(value, 6)
        lines.append(f"{key} = {json.dumps(rounded)}")
    comments = table.to_string(index=False, float_format="%.1f").splitlines()
    if len(table) > 1:
        comments.append(
            f"Lower is better: BIC prefers {table.loc[table['bic'].idxmin(), 'model']}."
        )
    return "\n".join([*lines, "", *(f"# {line}" for line in comments)])
