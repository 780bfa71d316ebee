"""Text as numbers. A code is a hash, so it does not depend on what came before."""

import unicodedata
from collections.abc import Iterable
from hashlib import blake2b

import numpy as np

from .._jit.bundle import Floats
from .._state.space import SPELLINGS, WORD

_FIRST_CODE = 1.5 * 2.0**1023  # from here to the greatest float there are 51 bits to use
_VALUE_BITS, _SPELLING_BITS = 35, 16  # two of a window's values seldom share the first
_LONGEST_KEPT = 200  # characters, for an explanation


class Word(str):
    """Text that stands where a feature has numbers, such as "timeout". It is a finding."""

    __slots__ = ()


class Words:
    """The texts of the codes in use."""

    __slots__ = ("_codes", "texts")

    def __init__(self, pairs: Iterable[tuple[float, str]] = ()) -> None:
        self.texts = dict(pairs)
        self._codes: dict[str, float] = {}

    def code_of(self, text: str) -> float:
        code = self._codes.get(text)
        if code is None:
            code = _code_of(text)
            self.texts[code] = str(text[:_LONGEST_KEPT])
            if len(text) <= _LONGEST_KEPT:
                self._codes[text] = code
        return code

    def text_of(self, value: float) -> float | str:
        return self.texts.get(value, value)

    def only(self, *tables: Floats) -> "Words":
        """Return the words whose codes are in these tables."""
        codes = np.unique(np.concatenate([table[table >= WORD] for table in tables])).tolist()
        return Words((code, self.texts[code]) for code in codes if code in self.texts)


def _code_of(text: str) -> float:
    """Texts that differ in case, outer spaces or Unicode form differ in the last bits only."""
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold()).strip()
    spelling: float = _hash(text, _SPELLING_BITS) / 2**_SPELLING_BITS
    return _FIRST_CODE + SPELLINGS * (_hash(folded, _VALUE_BITS) + spelling)


def _hash(text: str, bits: int) -> int:
    digest = blake2b(text.encode(errors="surrogatepass"), digest_size=8).digest()
    return int.from_bytes(digest) >> 64 - bits
