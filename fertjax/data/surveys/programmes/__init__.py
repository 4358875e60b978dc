"""The survey programmes, and which of them a file belongs to.

To add one, write a module here whose `READERS` gives its `Reader` by name, and add that name and its marks
to `PROGRAMMES` in `fertjax.data.survey_options`. The first programme there that recognises a file reads it.
"""

from importlib import import_module
from pkgutil import iter_modules

from fertjax.data.survey_options import PROGRAMMES
from fertjax.data.surveys.draft import CompanionError, Reader
from fertjax.data.surveys.sheet import Sheet
from fertjax.data.surveys.variables import Request
from fertjax.runtime.errors import listed

READERS: dict[str, Reader] = {}
for _module in iter_modules(__path__):
    READERS |= import_module(f"{__name__}.{_module.name}").READERS


def recognise(sheet: Sheet, request: Request) -> str:
    """The programme of a file of women. Any other file is refused for what it is."""
    if request.options.source != "mapped":
        for name in PROGRAMMES:
            READERS[name].check_file(sheet)
    if request.options.source:
        return request.options.source
    for name in PROGRAMMES:
        if READERS[name].recognises(sheet):
            return name
    if request.options.map:
        return "mapped"
    if sheet.has("nchild"):
        raise sheet.error("it has no CHBORN; NCHILD counts children at home, not children ever born")
    if sheet.matching("caseid|hhid") and sheet.matching(r"(h?v|[bms])\d+|[bm]idx"):
        raise CompanionError(
            f"{sheet.origin}: this is one module of a DHS; put it in one folder with the module that has "
            "V005 and V008, and give that folder. Or name its columns with --map ROLE=COLUMN"
        )
    raise sheet.error(
        f"its columns ({listed(list(sheet.names))}) are not those of a DHS, WFS, MICS, IPUMS or "
        "NSFG file of women; say what it is with --source, or name its columns with --map ROLE=COLUMN"
    )
