"""A pipeline's stored state: its format, its past, and the changes of settings that it survives."""

from typing import Any

import msgspec
from msgspec import Struct, field, structs

from stream_callout import SnapshotError
from stream_callout._hosting import FORMER_COOLDOWN

from ..schema.choice import Choice
from ..settings import ONE_MODEL, FieldSettings, Settings
from ..tables.fields import FieldState
from ..tables.intake import IntakeState
from ..values.names import covers, find, is_named, is_wanted, split, with_full_names
from ..values.roles import Role
from ..values.times import IN_UTC
from .heartbeat import HeartbeatState

_SHUT_OUT = (Role.EXCLUDED, Role.UNUSED)


class Saved(Struct, frozen=True):
    """The first part of a state. One for each model follows."""

    settings: Settings
    intake: IntakeState
    watch: HeartbeatState = field(default_factory=HeartbeatState)
    version: int = 4  # formats 1 and 2 do not say

    @classmethod
    def decode(cls, part: bytes) -> "Saved":
        keys = msgspec.msgpack.decode(part, type=dict[str, msgspec.Raw])
        if "intake" in keys:
            saved = msgspec.msgpack.decode(part, type=cls)
        else:
            saved = _from_format_1(msgspec.msgpack.decode(part, type=_Format1))
        if saved.intake.fields and ("version" not in keys or saved.version < 4):
            saved.intake.fields.is_former = True
        model = saved.settings.model
        if "version" in keys or model.cooldown != FORMER_COOLDOWN:
            return saved
        settings = structs.replace(saved.settings, model=structs.replace(model, cooldown=None))
        return structs.replace(saved, settings=settings)


class _Fields1(Struct):
    choice: dict[str, Any]
    doubts: dict[str, int] = {}
    lengths: dict[str, int] = {}


class _Format1(Struct):
    settings: Settings
    fields: _Fields1


def _from_format_1(old: _Format1) -> Saved:
    """Its models go on as they began: each message is one record, and nothing is guessed anew."""
    model_field = old.fields.choice.get("model_field")
    choice = msgspec.convert(old.fields.choice, Choice)
    if not choice.roles:
        return Saved(old.settings, IntakeState())
    choice = structs.replace(choice, model_fields=() if model_field is None else (model_field,))
    fields = FieldState(choice, old.fields.doubts, old.fields.lengths, is_first_release=True)
    return Saved(old.settings, IntakeState(fields))


def carried_over(saved: Saved, settings: Settings) -> IntakeState:
    """Return the state for other settings.

    Raises `SnapshotError` if they give its records no meaning.
    """
    before, state = saved.settings, saved.intake
    if state.fields is None:
        return state
    was, now = (with_full_names(one, state.fields.choice.roles) for one in (before, settings))
    choice = _under(state.fields.choice, was.fields, now.fields)
    if choice is None or _identity(before, state.fields) != _identity(settings, state.fields):
        raise incompatible(before, settings)
    if (choice := _with_categories(choice, now)) is None:
        raise incompatible(before, settings)
    return structs.replace(state, fields=structs.replace(state.fields, choice=choice))


def incompatible(before: Settings, now: Settings) -> SnapshotError:
    changes = "; ".join(now.changes_from(before))
    return SnapshotError(f"the saved models have other settings ({changes})")


def _identity(settings: Settings, fields: FieldState) -> tuple[object, ...]:
    """Return what says which model a record belongs to, and what a record is."""
    per = settings.fields.model_per
    if per == ONE_MODEL and fields.is_first_release:
        per = None  # It looked for no series anyway, and stored `partition` as this.
    if per is None and fields.choice.model_fields:
        per = ",".join(fields.choice.model_fields)
    return per, settings.model_per_key, settings.upsert, settings.every


def _under(choice: Choice, before: FieldSettings, now: FieldSettings) -> Choice | None:
    """Return the choice under other options, if they select its features and its time."""
    roles, ids = dict(choice.roles), split(now.id_field, choice.roles)

    for name, role in choice.roles.items():
        was, is_ = is_wanted(name, before), is_wanted(name, now)
        if role is Role.FEATURE and not (is_ and name not in ids):
            return None
        is_asked = now.features != before.features and find(name, now.features)
        if role not in (Role.FEATURE, Role.CATEGORY) and (
            is_asked or (is_ and not was and role in _SHUT_OUT)
        ):
            return None
        if role is Role.TEXT and is_named(name, now.exclude):
            roles[name] = Role.EXCLUDED
    if now.time_field != before.time_field and not _is_the_time(now.time_field, choice):
        return None
    spelling = {}
    if now.id_field != before.id_field and ids:
        parts = ids if len(ids) > 1 else ()
        choice = structs.replace(choice, id_field=find(ids[0], roles), id_parts=parts)
    if now.time_format != before.time_format:
        spelling["time_format"] = None if now.time_format == IN_UTC else now.time_format
    if now.decimal != before.decimal:
        spelling["decimal"] = now.decimal or "."
    return structs.replace(choice, roles=roles, **spelling)


def _with_categories(choice: Choice, settings: Settings) -> Choice | None:
    """A category can come or go, like a field that appears or is missing. No number becomes one."""
    fields, roles = settings.fields, dict(choice.roles)
    for name, role in choice.roles.items():
        is_excluded = is_named(name, fields.exclude)
        if is_named(name, settings.named_categories) and not is_excluded:
            if role is not Role.CATEGORY and name in choice.used:
                return None
            roles[name] = Role.CATEGORY
        elif role is Role.CATEGORY:
            is_asked = settings.finds_categories or is_named(name, fields.features)
            roles[name] = role if is_asked and not is_excluded else Role.EXCLUDED
    categories = tuple(name for name, role in roles.items() if role is Role.CATEGORY)
    if settings.model.missing == "reject" and categories != choice.categories:
        return None  # Every record would lack a field of the models, or bring a new one.
    return structs.replace(choice, roles=roles, categories=categories)


def _is_the_time(asked: str | None, choice: Choice) -> bool:
    return asked is not None and choice.time_field is not None and covers(asked, choice.time_field)
