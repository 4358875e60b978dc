"""Put a column's classes into a standard trait: by a programme's fixed codes, or else by their labels."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from fertjax.data.histories import CLASSES, UNKNOWN, Trait
from fertjax.data.surveys.variables import Variables
from fertjax.data.surveys.vocabulary import classify
from fertjax.data.words import is_no_answer
from fertjax.runtime.errors import listed

Codes = Mapping[int, str]


class Standardised(NamedTuple):
    """`trait` keeps the file's own classes if they fit no standard ones. `note` is for the user."""

    trait: Trait | None
    note: str | None = None


def standard_trait(role: str, place: Int[np.ndarray, " row"]) -> Trait:
    """A trait with the classes of `CLASSES`."""
    return Trait(place.astype(np.int8), CLASSES[role], CLASSES[role], role)


def standardised(variables: Variables, role: str, name: str, codes: Codes) -> Standardised:
    """The trait that a column stands for."""
    raw = variables.trait_of(name)
    fixed = {} if variables.is_text(name) else {str(code): label for code, label in codes.items()}
    pairs = zip(raw.codes, raw.labels, strict=True)
    classes = [fixed.get(code) if fixed else classify(role, label) for code, label in pairs]
    if not any(classes):
        return Standardised(raw if raw.labels and not fixed and role != "wealth" else None)
    answers = [k for k, label in enumerate(raw.labels) if not is_no_answer(label)]
    if not fixed and (cause := _contradiction(variables, role, name, [classes[k] for k in answers])):
        labels = listed([raw.labels[k] for k in answers])
        return Standardised(raw, f"{role} keeps the file's own classes ({labels}), since {cause}")
    places = [CLASSES[role].index(label) if label else UNKNOWN for label in classes]
    trait = standard_trait(role, np.array([*places, UNKNOWN])[raw.class_index])
    if fixed or not (unplaced := [k for k in answers if not classes[k]]):
        return Standardised(trait)
    return Standardised(
        trait,
        f"{role} is unknown for {np.isin(raw.class_index, unplaced).sum():,} women whose {name} fits no "
        f"standard class: {listed([raw.labels[k] for k in unplaced])}; --by {name} keeps the file's own",
    )


def _contradiction(variables: Variables, role: str, name: str, classes: list[str | None]) -> str | None:
    """Why the labels cannot have been understood, if the file's own scheme shows that."""
    scheme = [label for label in variables.sheet.labels.get(name, {}).values() if not is_no_answer(label)]
    if len(CLASSES[role]) == len(classes) == 2 and len(scheme) <= 2 and classes[0] == classes[1]:
        return f"both would be {classes[0]}"
    placed = [one for one in classes if one]
    if role == "wealth" and len(set(placed)) < len(placed):
        return "two of them would be one fifth"
    if role in ("education", "wealth") and not variables.is_text(name):
        levels = [CLASSES[role].index(one) for one in classes if one]
        # "None" may come last, after the levels of those who went to school.
        steps = np.sign(np.diff([level for level in levels if level or role == "wealth"]))
        if (steps > 0).any() and (steps < 0).any():
            return "their levels would not follow their codes"
    return None
