"""Finds a road file's lines by a name that the user gives."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from wavegrid.intake.roads.parts import RAMP, RoadPart, compass_word, key_of, route_keys

_Test = Callable[[str], object]


class RoadName(NamedTuple):
    """The name, compass direction and place in `I 80 eastbound line 2`. Each may be missing."""

    name: str
    compass: str | None = None
    place: int | None = None


class NamedParts(NamedTuple):
    parts: list[RoadPart]
    attribute: str | None = None
    """Where the name was found, if that is not one of the usual attributes."""
    passed_over: Sequence[RoadPart] = ()
    """Lines, other than ramps, that match the name less well."""


def parse_road_name(text: str, parts: Sequence[RoadPart]) -> RoadName:
    names, place = {part.name.casefold() for part in parts}, None
    if text.casefold() not in names and (found := re.search(r"(?i) line ([1-9]\d{0,5})$", text)):
        text, place = text[: found.start()], int(found[1])
    rest, _, last = text.strip().rpartition(" ")
    numbered = re.search(r"\d$", rest)
    compass = compass_word(f"{last}b" if numbered and len(last) == 1 else last)
    # "East" may be a line's own name, but in "East Freeway" it is not a direction of travel.
    own = any(name == text.casefold() or name.endswith(f" {text.casefold()}") for name in names)
    return RoadName(text, None, place) if own or not compass else RoadName(rest, compass, place)


def parts_named(name: str, parts: Sequence[RoadPart]) -> NamedParts:
    """Matches a whole name or route, else whole words, else any text that splits no number.

    At each step, the usual attributes are tried before the file's other attributes.
    """
    key, escaped = key_of(name), re.escape(name)

    def is_whole(text: str) -> bool:
        return text.casefold() == name.casefold() or key in route_keys(text)

    has_words = re.compile(rf"(?i)(?<!\w){escaped}(?!\w)").search
    has_text = re.compile(rf"(?i)(?:(?<!\d)|(?!\d)){escaped}(?:(?<!\d)|(?!\d))").search
    whole = [p for p in parts if any(map(is_whole, (p.name or f"#{p.number}", *p.names)))]
    matches = [
        NamedParts(whole),
        _in_other_attribute(parts, is_whole),
        NamedParts([part for part in parts if has_words(part.name)]),
        _in_other_attribute(parts, has_words),
        NamedParts([part for part in parts if has_text(part.name)]),
    ]
    if name.isdigit():
        # A bare number may be the value of any attribute.
        matches.insert(1, matches.pop(2))
    roads = [each for each in matches if any(part.rank != RAMP for part in each.parts)]
    best = next((each for each in roads + matches if each.parts), matches[0])
    taken = {id(part.vertices) for part in best.parts}
    others = {id(p.vertices): p for each in matches[:3] for p in each.parts if p.rank != RAMP}
    return best._replace(passed_over=[part for at, part in others.items() if at not in taken])


def _in_other_attribute(parts: Sequence[RoadPart], test: _Test) -> NamedParts:
    """The lines that match in the attribute with the most matches, which becomes their name."""
    texts = set(filter(test, {text for part in parts for _, text in part.others}))
    hits = [(key, text, part) for part in parts for key, text in part.others if text in texts]
    if not hits:
        return NamedParts([])
    attribute = Counter(key for key, _, _ in hits).most_common(1)[0][0]
    return NamedParts(
        [part.renamed(text) for key, text, part in hits if key == attribute], attribute
    )


def names_in(parts: Sequence[RoadPart]) -> list[str]:
    """Names to offer. A line with no usual name shows its first other attribute with a letter."""

    def shown(part: RoadPart) -> str:
        texts = (text for _, text in part.others if re.search(r"[^\W\d_]", text))
        return part.name or next(texts, f"#{part.number}")

    return list(dict.fromkeys(map(shown, parts)))
