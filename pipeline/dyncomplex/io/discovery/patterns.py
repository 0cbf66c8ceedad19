"""Paths with {placeholders} and wildcards."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from itertools import pairwise
from pathlib import Path

from dyncomplex.errors import RecipeError
from dyncomplex.io.plain_text import plain_name

_TOKEN = re.compile(r"\{([A-Za-z_]\w*)(?::([1-9]\d?))?\}|\*+|\?|.", re.DOTALL)
_PLACEHOLDER = re.compile(r"\{([A-Za-z_]\w*)(?::\d+)?\}")
_MOST_TRIES = 20_000
_NGRAM = 3

Fields = tuple[tuple[str, str], ...]
Children = Callable[[Path], list[Path]]


def placeholders(pattern: str) -> list[str]:
    """Return the names of a pattern's placeholders."""
    return _PLACEHOLDER.findall(pattern)


def fill(template: str, fields: Mapping[str, str]) -> str:
    """Put values in for the placeholders that have one."""
    return _PLACEHOLDER.sub(lambda match: fields.get(match[1], match[0]), template)


def visible_children(folder: Path) -> list[Path]:
    """List a folder without hidden files and the lock files of spreadsheets."""
    try:
        names = os.listdir(folder)
    except (OSError, ValueError):
        return []
    return [folder / name for name in sorted(names) if not name.startswith((".", "~$"))]


def expand(
    pattern: str,
    folder: Path,
    known: Mapping[str, str] | None = None,
    children: Children = visible_children,
) -> dict[Path, list[dict[str, str]]]:
    """Find the paths that fit a pattern, each with every way of filling the placeholders.

    ``*`` is any text, ``?`` one character, ``**`` any depth of folders and ``{name:3}`` a
    placeholder of three characters. Placeholders in ``known`` must take those values.
    Extensions match in either case; hidden files are passed over. Names are compared, and
    placeholders filled, in their `plain_name` form.
    """
    fields = tuple((known or {}).items())
    if not placeholders(pattern) and os.path.exists(
        literal := folder / os.path.expanduser(pattern)
    ):
        return {literal: [dict(fields)]}
    path = Path(os.path.expanduser(pattern.replace("\\", "/")))
    parts = path.parts[1:] if path.anchor else path.parts
    parts = tuple(b for a, b in pairwise(("", *parts)) if not a == b == "**")
    fillings: dict[Path, set[Fields]] = {}
    for match, values in _walk(folder / path.anchor, parts, fields, children):
        fillings.setdefault(match, set()).add(values)
    return {
        match: [dict(values) for values in sorted(fillings[match])] for match in sorted(fillings)
    }


class PatternIndex:
    """Expands one pattern for each of many recordings, and lists its folders only once."""

    def __init__(self, pattern: str, folder: Path) -> None:
        self.pattern, self.folder = pattern, folder
        self._listed: set[Path] = set()
        candidates = expand(_PLACEHOLDER.sub("?*", pattern), folder, children=self._list)
        self._texts = {path: plain_name(os.fspath(path)).casefold() for path in candidates}
        self._by_ngram = defaultdict(list)
        for path, text in self._texts.items():
            for ngram in _ngrams(text):
                self._by_ngram[ngram].append(path)

    def matches(self, known: Mapping[str, str]) -> list[Path]:
        """As `expand`, but looking only at the paths that hold the text of every placeholder."""
        values = [known[name].casefold() for name in placeholders(self.pattern)]
        sharing = (self._by_ngram[ngram] for value in values for ngram in _ngrams(value))
        paths = min([self._texts, *sharing], key=len)
        return self.among([p for p in paths if all(v in self._texts[p] for v in values)], known)

    def among(self, paths: Iterable[Path], known: Mapping[str, str] | None = None) -> list[Path]:
        """As `expand`, in folders that seem to hold only these paths."""
        shortlist = defaultdict(set)
        for path in filter(self._texts.__contains__, paths):
            for child, parent in pairwise((path, *path.parents)):
                shortlist[parent].add(child)

        def children(folder: Path) -> list[Path]:
            return list(shortlist[folder]) if folder in self._listed else visible_children(folder)

        return list(expand(self.pattern, self.folder, known, children))

    def _list(self, folder: Path) -> list[Path]:
        self._listed.add(folder)
        return visible_children(folder)


def _ngrams(text: str) -> set[str]:
    return {text[at : at + _NGRAM] for at in range(len(text) - _NGRAM + 1)}


def _walk(
    here: Path, parts: tuple[str, ...], fields: Fields, children: Children
) -> Iterator[tuple[Path, Fields]]:
    if not parts:
        yield here, fields
        return
    part, rest = parts[0], parts[1:]
    filled = fill(part, dict(fields))
    if part == "**":
        yield from _walk(here, rest or ("*",), fields, children)
        for child in children(here):
            if child.is_dir() and not child.is_symlink():
                yield from _walk(child, parts, fields, children)
    elif not placeholders(filled) and os.path.exists(here / filled):
        # Another spelling of the same accents may lie beside it, if the file system allows that.
        twins = [] if filled.isascii() else children(here)
        twins = [twin for twin in twins if plain_name(twin.name) == plain_name(filled)]
        for twin in twins or [here / filled]:
            yield from _walk(twin, rest, fields, children)
    else:
        for child in children(here):
            for values in _match(plain_name(part), plain_name(child.name), fields):
                yield from _walk(child, rest, values, children)


def _match(pattern: str, name: str, fields: Fields) -> frozenset[Fields]:
    """Return every filling of the placeholders by which one name fits."""
    tokens = list(_TOKEN.finditer(pattern))
    suffix = re.search(r"(\.\w+)?(\.gz)?$", pattern, re.IGNORECASE)
    extension_from = suffix.start() if suffix else len(pattern)

    @cache
    def rest(index: int, at: int, values: Fields) -> frozenset[Fields]:
        if rest.cache_info().misses > _MOST_TRIES:
            raise RecipeError(
                f"{name} fits {pattern!r} in too many ways. Give its placeholders their widths, "
                "as in {subject:4}."
            )
        if index == len(tokens):
            return frozenset([values] if at == len(name) else [])
        token, known = tokens[index], dict(values)
        if token[1] and token[1] not in known:
            ends = [at + n for n in _widths(tokens, index, len(name) - at)]
            ends = [end for end in ends if _may_begin(tokens, index + 1, name, end)]
            steps = [(end, (*values, (token[1], name[at:end]))) for end in ends]
        elif token[0][0] == "*":
            steps = [(end, values) for end in range(at, len(name) + 1)]
        else:
            text = known[token[1]] if token[1] else token[0]
            piece = name[at : at + len(text)]
            any_case = token.start() >= extension_from and piece.lower() == text.lower()
            fits = piece == text or any_case or (token[0] == "?" and piece)
            steps = [(at + len(text), values)] if fits else []
        return frozenset().union(*(rest(index + 1, end, filled) for end, filled in steps))

    return rest(0, 0, fields)


def _may_begin(tokens: list[re.Match[str]], index: int, name: str, at: int) -> bool:
    """A cheap look ahead, which spares most tries."""
    if index == len(tokens):
        return at == len(name)
    token = tokens[index]
    return bool(token[1] or token[0][0] in "*?" or name[at : at + 1].lower() == token[0].lower())


def _widths(tokens: list[re.Match[str]], index: int, room: int) -> list[int]:
    """The lengths that a placeholder may take. In {subject}{night}, the night is one character."""
    token = tokens[index]
    follows = index and tokens[index - 1][1] and not tokens[index - 1][2]
    width = int(token[2] or 0) or int(bool(follows and token[1] not in ("subject", "state")))
    return [n for n in ([width] if width else range(1, room + 1)) if n <= room]
