"""The lines that a road file holds, and what their attributes say about them."""

import re
from collections.abc import Mapping
from functools import lru_cache
from numbers import Integral
from typing import NamedTuple, Self

from wavegrid.intake.roads.measures import end_measures
from wavegrid.model.probes import Floats

COMPASS_DEG = {"north": 0, "east": 90, "south": 180, "west": 270}
RAMP = 8
"""The rank of a ramp. A freeway's is 0, and that of a line with no class 9."""

# Attributes' names, in lower case with only their letters.
_ROUTE_KEYS = ("ref", "route", "routeid", "routenumber", "rte", "rteid", "signroute")
_DIRECTION_KEYS = ("direction", "dir", "bound", "carriageway")
_TITLE_KEYS = ("name", "road", "roadname", "routename", "rtenm", "fullname")
_KIND_KEYS = ("type", "roadtype", "class", "roadclass", "facility", "facilitytype", "mtfcc")
NAME_KEYS = (*_TITLE_KEYS, *_ROUTE_KEYS, *_DIRECTION_KEYS)
ATTRIBUTES = (*NAME_KEYS, *_KIND_KEYS, "highway", "fclass", "oneway")
_CLASSES = {"motorway": 0, "trunk": 0, "primary": 1, "secondary": 2, "tertiary": 3}
_MINOR, _UNCLASSED = 4, 9
# These hold ids, measurements, or the names of other roads.
_NEVER_NAMES = re.compile(
    r"^(objectid|fid|id|lanes)$|^(destination|old|from|to(?!ll))|speed|leng|node"
)
_MAX_NAME_CHARS = 100
_DIRECTION_AFTER_NUMBER = re.compile(
    r"(?i)(?<=\d)([ _-]*)((?:north|east|south|west)(?:[ -]?bound)?|[nesw]b?)$"
)


def key_of(attribute: str) -> str:
    return re.sub(r"[\W_]", "", attribute.casefold())


@lru_cache(maxsize=1024)
def _may_be_a_name(attribute: str) -> bool:
    return (key := key_of(attribute)) not in ATTRIBUTES and not _NEVER_NAMES.search(key)


def compass_word(word: str) -> str | None:
    """`east`, from that, `Eastbound` or `EB`."""
    spelt = key_of(word)
    return next((c for c in COMPASS_DEG if spelt in (c, f"{c}bound", f"{c[0]}b")), None)


def split_direction(name: str) -> tuple[str, str | None]:
    """`I 95` and `north`, from `I 95 N`, `I-95NB` or `I 95 North`."""
    if not (found := _DIRECTION_AFTER_NUMBER.search(name)):
        return name, None
    route, word = name[: found.start()], found[2].casefold()
    if word in ("e", "w") and not found[1] and int(route[-1]) % 2:
        return name, None  # I-35E is a branch of a route that runs north and south.
    return route, compass_word(f"{word}b" if len(word) == 1 else word)


@lru_cache(maxsize=1 << 16)
def route_keys(text: str) -> frozenset[str]:
    """The keys of each route in a text such as `I 80 E; US 6`, with and without its direction."""
    routes = [route.strip() for route in re.split("[;,/]", text[:_MAX_NAME_CHARS])]
    return frozenset(map(key_of, [text, *routes, *(split_direction(r)[0] for r in routes)])) - {""}


class RoadPart(NamedTuple):
    vertices: Floats
    """Rows of longitude and latitude."""
    names: tuple[str, ...] = ()
    routes: frozenset[str] = frozenset()
    bound: str | None = None
    """The compass direction that it is called by."""
    one_way: bool = False
    """Whether the order of its vertices is known to be the traffic's."""
    rank: int = _UNCLASSED
    number: int = 1
    """Of its feature. `--road-name "#2"` takes one that has no name."""
    others: tuple[tuple[str, str], ...] = ()
    """Its other attributes and their values. An agency may keep the road's name in any of them."""
    measures: Floats | None = None
    """Its posts in any unit: one for each vertex, or only for the first and the last."""

    @classmethod
    def of(cls, vertices: Floats, attributes: Mapping[str, object]) -> Self:
        """OpenStreetMap's tags are understood, also as Geofabrik's shapefiles spell them."""
        texts = ((key_of(key), str(value).strip()) for key, value in attributes.items())
        tags = {key: text for key, text in texts if text.lower() not in ("", "none", "nan")}
        names = tuple(text for key, text in tags.items() if key in NAME_KEYS)
        routes = [route_keys(tags[key]) for key in _ROUTE_KEYS if key in tags]
        words = re.findall(r"(?i)(?:north|east|south|west)[ -]?bound|\b[nesw]b\b", " ".join(names))
        directions = [tags[key] for key in _DIRECTION_KEYS if key in tags]
        words += [f"{word}b" if len(word) == 1 else word for word in directions]
        highway, one_way = tags.get("highway") or tags.get("fclass"), tags.get("oneway", "").lower()
        if not highway:
            # In OpenStreetMap, such a letter is part of the route's number.
            words += [split_direction(name)[1] or "" for name in names]
        rank = _CLASSES.get(highway, _MINOR) if highway else _UNCLASSED
        kinds = " ".join([*names, *(tags.get(key, "") for key in _KIND_KEYS)])
        if (highway or "").endswith("_link") or re.search(r"(?i)\b(?:on|off)?ramp\b|S1630", kinds):
            rank = RAMP
        backwards = bool(highway) and one_way in ("-1", "t", "reverse")
        forwards = one_way in ("yes", "true", "1", "f") or (highway == "motorway" and not one_way)
        measures = end_measures(attributes)
        return cls(
            vertices[::-1] if backwards else vertices,
            names,
            frozenset().union(*routes),
            next(filter(None, map(compass_word, words)), None),
            bool(highway) and (forwards or backwards),
            rank,
            measures=measures[::-1] if backwards and measures is not None else measures,
            others=tuple(
                (key, text)
                for key, value in attributes.items()
                if _may_be_a_name(key) and isinstance(value, str | Integral)
                if 0 < len(text := str(value).strip()) <= _MAX_NAME_CHARS
            ),
        )

    def renamed(self, name: str) -> Self:
        """The same line, named by one of its other attributes."""
        named = self.of(self.vertices, {"route": name})
        rank = RAMP if named.rank == RAMP else self.rank
        bound = self.bound or named.bound
        return self._replace(names=named.names, routes=named.routes, bound=bound, rank=rank)

    @property
    def name(self) -> str:
        return " ".join(self.names)
