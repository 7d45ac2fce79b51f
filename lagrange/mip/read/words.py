"""The words of a long text as numbers, so that numpy can do what would take a loop over millions of strings."""

from typing import NamedTuple

import numpy as np

from kernelkit.arrays import Indices

_IS_BLANK = np.array([chr(byte).isspace() for byte in range(128)])
_MASKS = np.array([(1 << 8 * length) - 1 for length in range(9)], np.uint64)  # of so many bytes
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class Words(NamedTuple):
    """Equal words have the same number. A character beyond ASCII counts as a question mark."""

    starts: Indices  # by word of the text
    numbers: Indices
    # By number: where one such word stands, and its bytes at both ends.
    spans: Indices  # (2, numbers)
    first_bytes: Indices
    last_bytes: Indices


def words_of(text: str) -> Words:
    """The text must begin and end with a blank."""
    data = np.frombuffer(text.encode("ascii", "replace") + b" " * 8, np.uint8)
    blank = _IS_BLANK[data]
    edges = (blank[1:] != blank[:-1]).nonzero()[0].astype(np.int32) + 1
    starts = edges[::2].copy()
    lengths = edges[1::2] - edges[::2]
    eights = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))  # the eight bytes from each place on

    def bytes_at(words: Indices, offset: int) -> Indices:
        return eights[starts[words] + offset] & _MASKS[np.minimum(lengths[words] - offset, 8)]

    keys = eights[starts] & _MASKS[np.minimum(lengths, 8)]
    longer = [(lengths > 8).nonzero()[0]]  # than 8, 16 and so on
    while len(words := longer[-1]):
        mixed = keys[words] * _MIXER
        keys[words] = (mixed ^ (mixed >> np.uint64(29))) * _MIXER + bytes_at(words, 8 * len(longer))
        longer.append(words[lengths[words] > 8 * (len(longer) + 1)])
    numbers, examples = _numbered(keys)
    # The key of a long word is a hash. One that differs from its number's example gets a number of its own.
    differs = lengths != lengths[examples][numbers]
    for count, words in enumerate([longer[0], *longer]):
        words = words[~differs[words]]
        differs[words] = bytes_at(words, 8 * count) != bytes_at(examples[numbers[words]], 8 * count)
    numbers[differs] = len(examples) + np.arange(differs.sum())
    examples = np.r_[examples, differs.nonzero()[0]]
    spans = np.array([starts[examples], starts[examples] + lengths[examples]])
    return Words(starts, numbers, spans, data[spans[0]], data[spans[1] - 1])


def _numbered(keys: Indices) -> tuple[Indices, Indices]:
    """A number for each key, and for each number a place of its key. A hash table is quicker than sorting."""
    bits = max(len(keys).bit_length() - 1, 4)
    example_of = np.empty(len(keys), np.int32)
    waiting = np.arange(len(keys), dtype=np.int32)
    hashes = keys
    table = np.empty(1 << bits, np.int32)
    while len(waiting):
        hashes = hashes * _MIXER
        slots = (hashes >> np.uint64(64 - bits)).view(np.int64)
        table[slots] = waiting
        example_of[waiting] = holders = table[slots]
        unlucky = keys[holders] != keys[waiting]  # Another key holds the slot, so these try again.
        waiting = waiting[unlucky]
        hashes = hashes[unlucky]
    is_example = example_of == np.arange(len(keys), dtype=np.int32)
    return (np.cumsum(is_example, dtype=np.int32) - 1)[example_of], is_example.nonzero()[0]
