"""The sections of an LP file. A keyword opens one, unless it is the name of a variable."""

import re
from typing import NamedTuple

from lagrange.mip.read.place import Place, quoted
from lagrange.mip.read.transcript import SENSES

_KEYWORDS = {
    "objective": "|".join(SENSES),
    "rows": r"subject[ \t]+to|such[ \t]+that|s\.t\.?|st\.?|lazy[ \t]+constraints(?:[ \t]+\d$)?|user[ \t]+cuts",
    "general_terms": r"general[ \t]+constraints?|gencons|pwlobj|pwl",
    "bounds": "bounds?",
    "generals": "generals?|gens?",
    "integers": "integers?|ints?",
    "binaries": "binary|binaries|bins?",
    "semi": r"semi[- ]continuous|semis?",
    "sos": "sos[12]?",
    "end": "end",
}
LISTS = ("generals", "integers", "binaries", "semi")
_FIRST_LETTERS = "[bBeEgGiIlLmMpPsSuU]"  # Looking at these first makes the search quick.
_HEADER = re.compile(
    rf"\n(?P<indent>[^\S\n]*+)(?={_FIRST_LETTERS})"
    rf"(?i:{'|'.join(f'(?P<{kind}>{words})' for kind, words in _KEYWORDS.items())})"
    r"(?![^\s:])(?=[^\S\n]*+(?P<operator>[-+:<>=]|(?i:free)\b)?)",
    re.MULTILINE,
)
_COLON_ENDS_LINE = re.compile(r"[^\S\n]*+:(?=[^\S\n]*+\n)")


class Section(NamedTuple):
    kind: str
    keyword: str
    start: int  # after the keyword
    stop: int


class SectionFinder:
    """The text has no comments, and a line break at both ends."""

    def __init__(self, text: str, place: Place) -> None:
        self._text = text
        self._place = place
        self._keyword_starts: set[int] = set()
        self._names: set[str] = set()  # keywords that have been seen as names

    def sections(self) -> list[Section]:
        text = self._text
        sections = list[Section]()
        for header in _HEADER.finditer(text):
            kind = next(kind for kind in _KEYWORDS if header[kind])
            current = sections[-1].kind if sections else ""
            if current == "end" or (not current and text[: header.start()].strip()):
                break
            colon = _COLON_ENDS_LINE.match(text, header.end())
            if not self._opens(header, kind, current, colon is not None):
                continue
            self._keyword_starts.add(header.start(kind))
            if sections:
                sections[-1] = sections[-1]._replace(stop=header.start() + 1)
            start = text.index(":", header.end()) + 1 if header["operator"] == ":" else header.end()
            sections.append(Section(kind, header[kind], start, len(text)))
        self._check_ends(sections)
        return sections[:-1]

    def _opens(self, header: re.Match[str], kind: str, current: str, colon_ends_line: bool) -> bool:
        word = header[kind]
        operator = header["operator"]
        if not current:
            return kind == "objective" and (operator != ":" or ";" not in self._text[:2000])
        is_phrase = not word.replace(".", "").isalpha()
        opens_rows = kind == "rows" and (current == "objective" or is_phrase)
        if kind == "objective" or (kind == "rows" and not opens_rows):
            return False
        if operator == ":":  # A row's name may stand on a line of its own too.
            return (opens_rows and (is_phrase or colon_ends_line)) or (colon_ends_line and self._has_colons)
        is_name = self._is_earlier_name(word, header.start(kind))
        if operator is not None and (is_name or not opens_rows):
            return False
        if not is_name or header.end() == len(self._text) - 1:
            return True
        if current in LISTS and not header["indent"]:
            remark = f"{quoted(word)} is read as the variable of that name, not as a section"
            self._place.note("keyword", remark, header.start(kind))
        return not header["indent"] and current not in LISTS

    @property
    def _has_colons(self) -> bool:
        """Whether an earlier keyword had one."""
        return any(re.match(r"[\w. \t]*:[^\S\n]*\n", self._text[at : at + 40]) for at in self._keyword_starts)

    def _is_earlier_name(self, word: str, before: int) -> bool:
        if word not in self._names:
            literal = re.escape(word)
            as_token = re.compile(rf"{literal}(?<![^\s\d.+\-<>=:*]{literal})(?![^\s+\-<>=*])")
            places = (found.start() for found in as_token.finditer(self._text, 0, before))
            if any(at not in self._keyword_starts for at in places):
                self._names.add(word)
        return word in self._names

    def _check_ends(self, sections: list[Section]) -> None:
        text = self._text
        if not sections and (first := re.search(r"\S+", text)):
            hint = "; this looks like lp_solve's format, so export MPS" if ";" in text[:2000] else ""
            self._place.fail(
                f"an LP file starts with Minimize or Maximize, not {quoted(first[0])}{hint}", first.start()
            )
        if not sections or sections[-1].kind != "end":
            self._place.fail("the file ends without End; is it cut off?", max(len(text) - 1, 1))
        rest = re.compile(r"\n\s*\S").search(text, sections[-1].start)
        if rest:
            self._place.note("end", "what follows End is not read", rest.end())
