"""Text as numbers. A code is a hash, so it does not depend on what came before."""

from collections.abc import Iterable
from hashlib import blake2b

import numpy as np

from .._jit.bundle import Floats
from .._state.space import WORD

_HASH_BYTES = 6  # a float has room for these, and two of a window's values all but never share one
_LONGEST_KEPT = 200  # characters, for an explanation


class Word(str):
    """Text that stands where a feature has numbers, such as "timeout". It is a finding."""

    __slots__ = ()


class Words:
    """The texts of the codes in use."""

    def __init__(self, pairs: Iterable[tuple[float, str]] = ()) -> None:
        self.texts = dict(pairs)
        self._codes: dict[str, float] = {}

    def code_of(self, text: str) -> float:
        code = self._codes.get(text)
        if code is None:
            digest = blake2b(text.encode(errors="surrogatepass"), digest_size=_HASH_BYTES).digest()
            code = WORD * (1 + int.from_bytes(digest) / 2 ** (8 * _HASH_BYTES + 1))
            self.texts[code] = str(text[:_LONGEST_KEPT])
            if len(text) <= _LONGEST_KEPT:
                self._codes[text] = code
        return code

    def text_of(self, value: float) -> float | str:
        return self.texts.get(value, value)

    def only(self, *tables: Floats) -> "Words":
        """Those whose codes are in these tables."""
        codes = np.unique(np.concatenate([table[table >= WORD] for table in tables])).tolist()
        return Words((code, self.texts[code]) for code in codes if code in self.texts)
