"""The priors of a sweep: a list, in which a SPEC with `|` stands for a grid."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice, product
from typing import Any

from fertjax.mixture.priors import MAX_SPEC_LENGTH, PriorChoice, Priors
from fertjax.mixture.validation import name_of
from fertjax.runtime.errors import InputError, listed, warn

Swept = str | Callable[..., Any] | Iterable[PriorChoice] | Mapping[str, PriorChoice]

MOST_PRIORS = 1000
UNCHANGED = "default"
_BETWEEN_DISTRIBUTIONS = re.compile(r"\|(?![^()]*\))")
_TERM = re.compile(r"(\s*\w+\s*[=~])(.*)", re.DOTALL)
_CALL = re.compile(r"([^()]*)\(([^()]*)\)\s*")


def priors_from(choice: Swept, base: Priors) -> dict[str, Priors]:
    """Each prior under its label. Parameters that it does not mention keep the prior of `base`."""
    given = list(islice(_with_labels(choice), MOST_PRIORS + 1))
    if not 0 < len(given) <= MOST_PRIORS:
        count = "more" if given else "none"
        raise InputError(
            f"a sweep takes 1 to {MOST_PRIORS} priors, such as 'lam=gamma(6,1)', and has {count}"
        )
    by_label: dict[str, Priors] = {}
    repeated = []
    for label, spec in given:
        priors = Priors.parse(spec, base.parameters, base.targets, base)
        if label in by_label:
            if by_label[label] != priors:
                raise InputError(f"two priors are called {label!r}; give a dictionary of names and priors")
            repeated.append(label)
        by_label[label] = priors
    if repeated:
        warn(f"these priors are given more than once, and have one set of rows: {listed(repeated)}")
    return by_label


def expanded(spec: str) -> Iterator[str]:
    """The plain SPECs of a grid. `|` separates alternatives for one number, or for a whole distribution."""
    if "|" not in spec or len(spec) > MAX_SPEC_LENGTH:
        yield spec
        return
    terms = [islice(_choices(term), MOST_PRIORS + 1) for term in spec.split(";") if term.strip()]
    for chosen in product(*terms):
        yield ";".join(filter(None, chosen)) or UNCHANGED


def _choices(term: str) -> Iterator[str]:
    """What cannot be read here is passed on, for the reader of SPECs to refuse."""
    if not (match := _TERM.fullmatch(term)):
        yield term
        return
    head = match[1].strip()
    for distribution in _BETWEEN_DISTRIBUTIONS.split(match[2]):
        if distribution.strip().lower() == UNCHANGED:
            yield ""
        elif call := _CALL.fullmatch(distribution):
            for numbers in product(*(cell.split("|") for cell in call[2].split(","))):
                yield f"{head}{call[1].strip()}({','.join(map(str.strip, numbers))})"
        else:
            yield head + distribution.strip()


def _with_labels(choice: Swept) -> Iterator[tuple[str, Any]]:
    if isinstance(choice, Mapping):
        yield from ((str(label), prior) for label, prior in choice.items())
        return
    for prior in choice if isinstance(choice, Iterable) and not isinstance(choice, str) else [choice]:
        if isinstance(prior, str):
            yield from ((spec, spec) for spec in expanded(prior))
        elif prior is None:
            yield UNCHANGED, []
        else:
            parts = list(prior) if isinstance(prior, list | tuple) else [prior]
            label = ";".join(part if isinstance(part, str) else name_of(part) for part in parts)
            yield label or UNCHANGED, parts
