"""The words of an OpenDSS script: how a line falls into them, what they are short for, and how they are written."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

Word = tuple[str, str]
"""A key in lower case, or "", and a value without its quotes."""

_CLOSERS = {"[": "]", "(": ")", "{": "}", '"': '"', "'": "'"}
_VALUE = r""""[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:(?!//)[^\s,=!])+"""
_KEY = r"""(?![\"'(\[{])(?:(?!//)[^\s,=!])+"""
_WORD = re.compile(rf"\s*(?:(?P<comment>!|//)|(?:(?P<key>{_KEY})\s*=\s*)?(?P<value>{_VALUE})?\s*,?)")
_BARE = re.compile(_KEY)
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f]")
VARIABLE = re.compile(r"(?<![^\s,|])@[^\s,|.^]*")


def split_words(line: str) -> list[Word]:
    """Takes a line apart, without its comment. A stray NUL, or the Ctrl-Z that ends a DOS file, counts as a space."""
    words, at = [], 0
    line = re.sub(r"^\s*~", "~ ", _CONTROL_CHARACTERS.sub(" ", line)).rstrip()
    while at < len(line) and (match := _WORD.match(line, at)) and not match["comment"]:
        value = match["value"] or ""
        if value[:1] in _CLOSERS:
            value = value[1:].removesuffix(_CLOSERS[value[0]])
        words.append(((match["key"] or "").lower(), value))
        at = max(match.end(), at + 1)
    return words


@lru_cache(4096)  # a large script has 100,000 keys, and a few dozen different ones
def in_full(word: str, known: tuple[str, ...]) -> str | None:
    """OpenDSS takes any beginning of a command, an option or a key for the first in its list that begins so."""
    return word if word in known else next((one for one in known if word and one.startswith(word)), None)


def with_full_keys(words: Sequence[Word], known: tuple[str, ...]) -> Iterator[Word]:
    """Names every key in full. A value with no key takes the key after the last. An unknown key stays as it is."""
    place = -1
    for key, value in words:
        if key:
            key = in_full(key, known) or key
            place = known.index(key) if key in known else len(known)
        elif (place := place + 1) < len(known):
            key = known[place]
        yield key, value


def written(value: str) -> str | None:
    """Returns a value as the engine reads it whole and as nothing more, or None if it cannot be written so.

    With an "=" a value would name a file, and with an "@" a variable.
    """
    if "=" in value or ("@" in value and VARIABLE.search(value)):
        return None
    if _BARE.fullmatch(value):
        return value
    return next((f"{opener}{value}{closer}" for opener, closer in _CLOSERS.items() if closer not in value), None)


def is_yes(value: str) -> bool:
    return value.lower().startswith(("y", "t"))
