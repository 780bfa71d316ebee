"""The command line. Its modules import NumPy, Numba, Rich and Kafka late, so that help is quick."""

import click

from .configuration import configurable
from .demo import demo
from .evaluate import evaluate
from .files import annotate, rank
from .kafka import kafka
from .prometheus import prometheus
from .status import status


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="stream-callout")
def main() -> None:
    """Find outliers in a stream and name their type: global, local or collective.

    \b
    Examples:
      stream-callout demo
      stream-callout annotate load.csv --alerts-only
      stream-callout prometheus --url http://localhost:9090 --query node_load1
    """


main.add_command(demo)
for command in (annotate, rank, evaluate, kafka, prometheus, status):
    main.add_command(configurable(command))
