"""The DDI codebook that comes with an IPUMS extract."""

import re
from xml.etree.ElementTree import ParseError

from defusedxml import ElementTree

from fertjax.data.surveys.dictionaries import Dictionary, DictionaryError, Field, whole
from fertjax.data.surveys.sheet import fold


def parse_ddi(content: bytes) -> Dictionary:
    """The layout and labels, with the name of the collection, such as "IPUMS USA", as `about`."""
    try:
        root = ElementTree.fromstring(content)
    except (ParseError, ValueError, LookupError) as error:
        raise DictionaryError(
            f"it is not plain, well-formed XML ({error}); save the DDI link itself"
        ) from error
    structure = root.find(".//{*}fileStrc")
    if structure is not None and structure.get("type") == "hierarchical":
        raise DictionaryError("it describes a hierarchical extract; ask IPUMS for a rectangular one")
    fields, titles, labels = [], {}, {}
    for variable in root.iterfind(".//{*}dataDscr/{*}var"):
        name = variable.get("name") or variable.get("ID")
        place, form = variable.find("{*}location"), variable.find("{*}varFormat")
        if not name or place is None:
            raise DictionaryError(f"the variable {name} has no name or no location")
        start, end = (
            whole(place.get("StartPos"), f"{name}'s start"),
            whole(place.get("EndPos"), f"{name}'s end"),
        )
        is_text = form is not None and form.get("type") == "character"
        decimals = whole(variable.get("dcml", "0"), f"{name}'s decimals")
        fields.append(Field(name, start, end - start + 1, is_text, decimals))
        titles[fold(name)] = variable.findtext("{*}labl", "")
        classes = (
            (entry.findtext("{*}catValu", "").strip(), entry.findtext("{*}labl", "").strip())
            for entry in variable.iterfind("{*}catgry")
        )
        labels[fold(name)] = {float(code): text for code, text in classes if re.fullmatch(r"-?[0-9]+", code)}
    return Dictionary(fields, titles, labels, root.findtext(".//{*}serName", "")).checked()
