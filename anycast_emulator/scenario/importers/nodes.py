"""Finds a node's name in a label, a heading or a machine's name."""

import re
from collections.abc import Sequence
from functools import cached_property


class Nodes:
    def __init__(self, names: Sequence[str]) -> None:
        self.names = names
        self._folded = {name.casefold(): name for name in names}

    @cached_property
    def _as_word(self) -> re.Pattern[str]:
        longest_first = sorted(map(re.escape, self._folded), key=len, reverse=True)
        # Digits may follow a name that ends in a letter, as in ams01.
        end = r"(?:(?![a-z\d])|(?<=[a-z])(?=\d))"
        return re.compile(rf"(?<![a-z\d])(?:{'|'.join(longest_first)}){end}")

    def named_by(self, *texts: str) -> set[str]:
        """The nodes that one of the texts is; failing that, those that they hold as a word."""
        folded = [text.casefold() for text in texts]
        found = {text for text in folded if text in self._folded}
        found = found or {name for text in folded for name in self._as_word.findall(text)}
        return {self._folded[name] for name in found}

    def without(self, text: str) -> str:
        """So that a node called "rpm" or "k" is not taken for a unit."""
        return self._as_word.sub(" ", re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text).casefold())
