"""Every option can also come from the environment or a TOML file.

The command line wins over the environment, and the environment over the file.
"""

from collections.abc import Collection
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import click

from .rules import flattened

RULES = f"{__name__}.rules"  # In the context's `meta`: the file and its `[[rule]]` sections.
_PREFIX = "STREAM_CALLOUT"
_EPILOG = (
    f"Each option can also be set in the environment (--some-option is {_PREFIX}_SOME_OPTION)"
    " or in the --config file (some-option = ...)."
)


def configurable(command: click.Command) -> click.Command:
    """Give a command `--config`, and each of its options a general and a specific variable."""
    command.params.insert(  # First, so that it comes before the other eager options.
        0,
        click.Option(
            ["--config"],
            type=click.Path(exists=True, dir_okay=False, path_type=Path),
            is_eager=True,
            expose_value=False,
            callback=_load,
            help="A TOML file of options, and of [[rule]] sections for some models only.",
        ),
    )
    for key, option in _options(command).items():
        names = (f"{_PREFIX}_{command.name}_{key}", f"{_PREFIX}_{key}")
        option.envvar = option.envvar or [name.upper().replace("-", "_") for name in names]
    command.epilog = "\n\n".join(filter(None, [command.epilog, _EPILOG]))
    return command


def _options(command: click.Command) -> dict[str, click.Option]:
    """Return a command's options by their long flag, without the dashes in front."""
    return {
        max(param.opts, key=len).lstrip("-"): param
        for param in command.params
        if isinstance(param, click.Option)
    }


def _load(context: click.Context, _: click.Parameter, path: Path | None) -> None:
    """Keys at the top of the file serve every command that has them; a `[table]` serves one."""
    if path is None:
        return
    import tomllib

    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise click.BadParameter(f"{path} cannot be read as TOML: {error}") from None
    root = context.find_root().command
    commands = root.commands if isinstance(root, click.Group) else {}
    tables = {name: document.pop(name) for name in commands if isinstance(document.get(name), dict)}
    options = _options(context.command)
    anywhere = {key for command in commands.values() for key in _options(command)}
    own = tables.get(context.command.name or "", {})
    sections = [table.pop("rule") for table in (document, own) if "rule" in table]
    context.meta[RULES] = path, [s for one in sections for s in _as_list(one)]
    values = _checked(document, {*anywhere, *options}, path)
    values |= _checked(own, options, path)
    context.default_map = {
        str(option.name): _as_typed(values[key], option)
        for key, option in options.items()
        if key in values
    }


def _checked(table: dict[str, Any], known: Collection[str], path: Path) -> dict[str, Any]:
    values = {key.replace("_", "-"): value for key, value in table.items()}
    for key in values:
        if key not in known:
            close = get_close_matches(key, known, n=1)
            hint = f"; did you mean {close[0]!r}?" if close else ""
            raise click.BadParameter(f"{path}: there is no option {key!r}{hint}")
    return values


def _as_typed(value: object, option: click.Option) -> str | list[str]:
    """Spell a value as on the command line, so that it passes the same checks."""
    items = as_texts(value)
    return items if option.multiple else ",".join(items)


def as_texts(value: object) -> list[str]:
    if isinstance(value, dict):
        return [f"{name}={_spelt(each)}" for name, each in flattened(value)]
    return list(map(_spelt, _as_list(value)))


def _as_list(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _spelt(value: object) -> str:
    if isinstance(value, dict) and value.keys() == {"start", "end"}:
        value = [value["start"], value["end"]]
    if isinstance(value, list):  # A period of maintenance.
        return "/".join(map(_spelt, value))
    return str(value).lower() if isinstance(value, bool) else str(value)
