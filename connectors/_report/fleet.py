"""Puts together the like incidents that several models have at once, and says what those share."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, partial
from operator import attrgetter
from typing import NamedTuple

from .._records.schema.long_tables import names_a_measure
from .._records.values.wording import blame, field_of, short
from .incidents import Group, Listed

_SLACK_STEPS = 2  # Hosts are not read at the same moment, nor do they show a fault equally soon.
_MOST_SHARED = 2
_NEARLY_ALL = 0.8  # So that one more host with the same fault does not hide the zone.


class Fleet(NamedTuple):
    """Each model's traits, and the fields that say which model a record belongs to.

    `naming` also has those that an envelope has named the models by.
    """

    traits: Mapping[str, Mapping[str, str]]
    fields: Sequence[str] = ()
    naming: Sequence[str] = ()


class _Likeness(NamedTuple):
    """What a model measures and where, and each field of a reason with the way that it went."""

    measure: dict[str, str]
    source: dict[str, str]
    symptoms: list[tuple[str, bool | None]]


def grouped(incidents: Iterable[Listed], fleet: Fleet) -> list[Group]:
    """Return the groups, worst first: one fault of many hosts, or else many faults of one."""
    likeness = cache(partial(_likeness, fleet))
    by_symptom = _gathered(incidents, fleet, lambda a, b: _same_fault(likeness(a), likeness(b)))
    lone = [group.lead for group in by_symptom if len(group.members) == 1]
    groups = [group for group in by_symptom if len(group.members) > 1]
    groups += _gathered(lone, fleet, lambda a, b: _same_source(likeness(a), likeness(b)))
    for group in groups:
        group.title = _title(group, fleet) if len(group.members) > 1 else ""
    return sorted(groups, key=attrgetter("gravity"), reverse=True)


def _gathered(
    incidents: Iterable[Listed], fleet: Fleet, are_alike: Callable[[Listed, Listed], bool]
) -> list[Group]:
    """Each group forms around the worst incident that is left."""
    groups: list[Group] = []
    for one in sorted(incidents, key=attrgetter("gravity"), reverse=True):
        at_once = (group for group in groups if _is_at_once(one, group, fleet))
        if group := next((group for group in at_once if are_alike(one, group.lead)), None):
            group.members.append(one)
        else:
            groups.append(Group([one]))
    return groups


def _likeness(fleet: Fleet, one: Listed) -> _Likeness:
    traits, why = fleet.traits.get(one.incident.model, {}), one.incident.worst.explanation
    names = {name: traits[name] for name in fleet.naming if name in traits}
    measure = {name: value for name, value in names.items() if names_a_measure(name)}
    source = {name: value for name, value in names.items() if name not in measure}
    if one.incident.is_silence:  # A host that goes away takes all of its metrics along.
        return _Likeness({}, source, [("", None)])
    rises = {
        field_of(each): None
        if isinstance(each.value, str) or isinstance(each.expected, str)
        else each.value > each.expected
        for each in (why.features if why else ())
    }
    return _Likeness(measure, source, [(name, rises[name]) for name in blame(why)])


def _same_fault(one: _Likeness, other: _Likeness) -> bool:
    """Of a fault in two features, either may lead the reason."""
    leading = {*one.symptoms[:1]} & {*other.symptoms} or {*other.symptoms[:1]} & {*one.symptoms}
    return one.measure == other.measure and (bool(leading) or one.symptoms == other.symptoms)


def _same_source(one: _Likeness, other: _Likeness) -> bool:
    """A metric may have labels that the others of its host lack, as a disk's has its path."""
    agree = all(other.source.get(name, value) == value for name, value in one.source.items())
    return agree and one.measure != other.measure


def _is_at_once(one: Listed, group: Group, fleet: Fleet) -> bool:
    """Both must overlap from near their starts, or a long incident would swallow every blip."""
    if one.is_cleared or any(one.incident.model == m.incident.model for m in group.members):
        return False
    start, length, slack = _span(one, fleet)
    lead_start, lead_length, _ = _span(group.lead, fleet)
    return abs(start - lead_start) <= min(length, lead_length) + slack


def _span(one: Listed, fleet: Fleet) -> tuple[float, float, float]:
    """Return an incident's start, length and slack: in time, or else by place in the input."""
    incident, places = one.incident, one.news.places
    if incident.start is None:
        return places.first, places.last - places.first, _SLACK_STEPS * len(fleet.traits)
    length = (incident.end or incident.start) - incident.start
    return incident.start, length, _SLACK_STEPS * one.news.step


def _title(group: Group, fleet: Fleet) -> str:
    """Return a title such as `12 of 30 hosts, all with zone eu-1a`."""
    models = {one.incident.model for one in group.members}
    noun = fleet.fields[0].rpartition(".")[2] if len(fleet.fields) == 1 else "model"
    noun = noun if noun.isalpha() and noun.endswith(tuple("deklmnprt")) else "model"  # takes an s
    title = f"{len(models):,} of {max(len(fleet.traits), len(models)):,} {short(noun)}s"
    held = Counter(trait for model in models for trait in fleet.traits.get(model, {}).items())
    others = [traits for model, traits in fleet.traits.items() if model not in models]
    also = {
        trait: sum(trait in traits.items() for traits in others)
        for trait, count in sorted(held.items())
        if count >= _NEARLY_ALL * len(models)
    }
    telling = [trait for trait in also if 2 * also[trait] < len(others)]
    telling.sort(key=lambda trait: also[trait] - held[trait])
    phrases: dict[str, list[str]] = {}
    for trait in telling[:_MOST_SHARED]:
        more = f" (like {also[trait]:,} more)" if also[trait] else ""
        who = "all" if held[trait] == len(models) else f"{held[trait]:,}"
        phrases.setdefault(who, []).append(f"{short(trait[0])} {short(trait[1])}{more}")
    return ", ".join([title, *(f"{who} with {' and '.join(own)}" for who, own in phrases.items())])
