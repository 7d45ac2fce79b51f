"""Whether a word such as `plant-1` in an LP file is a name or a difference.

Gurobi puts blanks between all tokens, and writes names as they are. For CPLEX, `x-y` is `x - y`. A file does not say
which it means, so its other words must.
"""

import re

import numpy as np

from lagrange.mip.read.lp_tokens import NAME, NUMBER
from lagrange.mip.read.place import Place, quoted

_WORD_END = re.compile(r"[^\s:]*+")
_NAME = re.compile(NAME)
_PIECE = re.compile(rf"{NUMBER}|({NAME})")
_SIGNED_NUMBER = re.compile(rf"[-+]?{NUMBER}")
_THEN_A_TERM = re.compile(r"[^\S\n]++[^\s+\-<>=:]")
_SPACED_SIGN = re.compile(r"\s[-+]\s")
_GUROBI = re.compile(r"^\\ (LP format - for model browsing|Model\b|Signature:)", re.MULTILINE)
LONGEST = 255  # characters of a name


def by_gurobi(text_with_comments: str) -> bool:
    return _GUROBI.search(text_with_comments[:1000]) is not None


def _inner_signs(text: str) -> list[int]:
    """The places of the signs that follow something other than a blank."""
    data = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
    signs = ((data == ord("+")) | (data == ord("-"))).nonzero()[0]
    return signs[data[signs - 1] > ord(" ")].tolist()


def _words_with_signs(text: str) -> dict[str, tuple[int, int]]:
    """Each word that has a sign inside and is no plain name, number or label, with its first span."""
    words = dict[str, tuple[int, int]]()
    end = 0
    for sign in _inner_signs(text):
        if sign < end:
            continue
        before = text[max(sign - LONGEST, end) : sign]
        start = sign - len(re.split(r"[\s:]", before)[-1])
        end = _WORD_END.match(text, sign).end()  # type: ignore[union-attr]
        word = text[start:end]
        if word not in words and not (_SIGNED_NUMBER.fullmatch(word) or _NAME.fullmatch(word)):
            words[word] = start, end
    return words


def names_with_signs(text: str, declarations: int, gurobi: bool, place: Place) -> set[str]:
    """The words that are names although they hold a sign. Bounds and types start at `declarations`."""
    words = _words_with_signs(text)
    words = {word: span for word, span in words.items() if word.lower() != "semi-continuous"}
    possible = {word for word in words if _NAME.match(word) and not re.search(r"[<>=]", word)}
    if gurobi or not possible:
        return possible
    declared = possible & set(text[declarations:].split())
    in_rows = {
        word for word, (start, end) in words.items() if start < declarations and text[end : end + 1] != ":"
    }
    is_compact = any(
        word not in possible or word[-1] in "+-" or _THEN_A_TERM.match(text, words[word][1])
        for word in in_rows - declared
    )
    if is_compact:
        return declared
    alone = set(re.split(r"[\s:]+", text))
    is_spaced = _SPACED_SIGN.search(text) is not None
    names = set(declared)
    for word in sorted(possible & in_rows - declared, key=words.__getitem__):
        pieces = [piece[1] for piece in _PIECE.finditer(word)]  # None for a number
        all_known = all(piece in alone for piece in pieces if piece)
        if all_known and pieces[-1] is None:
            place.fail(
                f"{quoted(word)} may be one name or a sum; put blanks around its sign, or rename the variable",
                words[word][0],
            )
        if not all_known and (is_spaced or declared or pieces[-1] is None):
            place.note("sign", f"{quoted(word)} is read as one name, as Gurobi would", words[word][0])
            names.add(word)
    return names
