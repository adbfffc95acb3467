"""XML as a tree whose elements know their lines. Entities are refused, never expanded."""

import io
from dataclasses import dataclass, field
from typing import Any

from sojourn.model import limits
from sojourn.model.errors import InputError
from sojourn.reading.cells.names import tidy
from sojourn.reading.formats.files import InputFile

_MAX_DEPTH = 50


@dataclass(slots=True)
class XmlElement:
    """An element, and the line on which it starts."""

    name: str  # in lower case, without its prefix
    attributes: dict[str, str]
    line: int
    pieces: list[str] = field(default_factory=list)
    children: list["XmlElement"] = field(default_factory=list)

    @property
    def text(self) -> str:
        return tidy("".join(self.pieces))

    def all(self, *path: str) -> list["XmlElement"]:
        """The descendants that this path of names leads to."""
        elements = [self]
        for name in path:
            elements = [
                child for parent in elements for child in parent.children if child.name == name
            ]
        return elements

    def text_of(self, *path: str) -> str:
        """The text of the first descendant on this path; empty if there is none."""
        return next((element.text for element in self.all(*path)), "")


def parse_xml(file: InputFile) -> XmlElement:
    """The root element. Refuses a file that is malformed, too deep, or has a DOCTYPE."""
    from xml.sax import ContentHandler, InputSource, SAXParseException

    from defusedxml import DefusedXmlException
    from defusedxml.expatreader import DefusedExpatParser

    limits.XML_BYTES.check(len(file.content), file.path)
    parser = DefusedExpatParser(forbid_dtd=True)
    opened = [XmlElement("", {}, 0)]
    # The text is already decoded, since an editor changes the encoding and not its declaration.
    text = file.text.lstrip()
    skipped = file.text[: len(file.text) - len(text)].count("\n")

    class Builder(ContentHandler):
        def startElement(self, name: str, attrs: Any) -> None:
            line = (parser.getLineNumber() or 0) + skipped
            if len(opened) > _MAX_DEPTH:
                raise InputError(f"{file.path}, line {line}: this is nested too deeply for XTbML.")
            opened.append(XmlElement(name.rpartition(":")[2].lower(), dict(attrs), line))
            opened[-2].children.append(opened[-1])

        def endElement(self, name: str) -> None:
            opened.pop()

        def characters(self, content: str) -> None:
            opened[-1].pieces.append(content)

    source = InputSource()
    source.setCharacterStream(io.StringIO(text))
    parser.setContentHandler(Builder())
    try:
        parser.parse(source)
    except DefusedXmlException:
        raise InputError(
            f"{file.path}: this has a <!DOCTYPE>, which can define entities and is never read. "
            "Remove it; or, if this is a web page, save the table as .xlsx or CSV."
        ) from None
    except SAXParseException as error:
        raise InputError(
            f"{file.path}, line {(error.getLineNumber() or 0) + skipped}: not valid XML "
            f"({error.getMessage()}). Mend it, or download it again."
        ) from None
    return opened[0].children[0]
