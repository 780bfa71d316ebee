"""Puts together the incidents that several models have at once, and says what those share."""

from collections.abc import Iterable, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from .._records.values.wording import short
from .incidents import Group, Listed

_SLACK_STEPS = 2  # Hosts are not read at the same moment, nor do they show a fault equally soon.
_MOST_SHARED = 2


class Fleet(NamedTuple):
    """Each model's traits, and the fields that say which model a record belongs to."""

    traits: Mapping[str, Mapping[str, str]]
    fields: Sequence[str] = ()


def grouped(incidents: Iterable[Listed], fleet: Fleet) -> list[Group]:
    """Return the groups, worst first. Each forms around the worst incident that is left."""
    groups: list[Group] = []
    for one in sorted(incidents, key=attrgetter("gravity"), reverse=True):
        group = next((group for group in groups if _belongs(one, group, fleet)), None)
        if group:
            group.members.append(one)
        else:
            groups.append(Group([one]))
    for group in groups:
        group.title = _title(group, fleet) if len(group.members) > 1 else ""
    return sorted(groups, key=attrgetter("gravity"), reverse=True)


def _belongs(one: Listed, group: Group, fleet: Fleet) -> bool:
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
    shared = set.intersection(*(set(fleet.traits.get(model, {}).items()) for model in models))
    others = [traits for model, traits in fleet.traits.items() if model not in models]
    also = {trait: sum(trait in traits.items() for traits in others) for trait in sorted(shared)}
    telling = sorted(
        (trait for trait in also if 2 * also[trait] < len(others)), key=also.__getitem__
    )
    phrases = [
        f"{short(name)} {short(value)}"
        + (f" (like {also[name, value]:,} more)" if also[name, value] else "")
        for name, value in telling[:_MOST_SHARED]
    ]
    return f"{title}, all with {' and '.join(phrases)}" if phrases else title
