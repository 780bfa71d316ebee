"""A setting is declared once, and reaches every place where a user can give it."""

import inspect

import pytest
from stream_callout.connectors._cli import main

from stream_callout import Annotator, CallOut
from stream_callout._settings import DECLARED, DEFAULTS


@pytest.mark.parametrize("name", DECLARED)
def test_a_setting_is_an_argument_a_flag_and_a_variable(name):
    for model in (Annotator, CallOut):
        assert inspect.signature(model).parameters[name].default == getattr(DEFAULTS, name)
        assert f"\n{name}\n    " in model.__doc__
    for command in ("annotate", "kafka"):
        (option,) = [param for param in main.commands[command].params if param.name == name]
        assert f"STREAM_CALLOUT_{name.upper()}" in option.envvar


def test_only_the_window_is_positional():
    assert Annotator(99).window == CallOut(99).window == 99
    for model in (Annotator, CallOut):
        with pytest.raises(TypeError):
            model(99, 60)
        with pytest.raises(TypeError, match="widnow"):
            model(widnow=99)
