"""A Matplotlib figure as an element of an HTML page."""

import io
import re
from xml.etree import ElementTree

from markupsafe import Markup
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_REFERENCE = re.compile(r"#([\w-]+)")


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def inline(figure: Figure, prefix: str, description: str) -> Markup:
    """SVG without namespaces, metadata or a style sheet, and with ids that start with `prefix`."""
    buffer = io.StringIO()
    FigureCanvasSVG(figure).print_svg(buffer, metadata=_NO_METADATA)  # type: ignore[no-untyped-call]
    root = ElementTree.fromstring(buffer.getvalue())
    for element in root.iter():
        element.tag = _local(element.tag)
        element.attrib = {_local(key): value for key, value in element.attrib.items()}
    ids: dict[str, str] = {}
    for element in root.iter():
        # Matplotlib's style sheet would apply to the whole page.
        element[:] = [child for child in element if child.tag not in ("style", "metadata")]
        for key in ("href", "clip-path"):
            if match := _REFERENCE.search(element.get(key, "")):
                new = ids.setdefault(match[1], f"{prefix}-{len(ids)}")
                element.set(key, element.attrib[key].replace(match[1], new))
    for element in root.iter():
        if (old := element.attrib.pop("id", "")) in ids:
            element.set("id", ids[old])
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": description}
    return Markup(ElementTree.tostring(root, encoding="unicode"))  # The serialiser escapes all text.
