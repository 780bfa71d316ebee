"""All of an input at once, for a ranking: a table for each model."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain

import numpy as np

from .extractor import DEFAULT_MODEL, Tombstone
from .table import Table


def tables_by_model(steps: Iterable[Table | Tombstone]) -> dict[str, Table]:
    """Each has only its own features. A database's rows are as its last change left them."""
    tables: list[Table] = []
    rows: defaultdict[str, dict[bytes | int, int]] = defaultdict(dict)  # By key, or else number.
    count = 0
    for step in steps:
        if isinstance(step, Table):
            tables.append(step)
            for row, (model, key) in enumerate(zip(step.models, step.keys, strict=True), count):
                own = rows[DEFAULT_MODEL if model is None else str(model)]
                own[key if step.replaces and key else row] = row
            count += len(step)
        elif step.is_end:
            continue
        elif step.key is not None:
            for own in rows.values():
                own.pop(step.key, None)
        else:
            rows.pop(step.series or DEFAULT_MODEL, None)
    if not tables:
        return {}
    whole = _joined(tables)
    return {name: whole.take(sorted(own.values())).narrowed() for name, own in rows.items() if own}


def _joined(tables: list[Table]) -> Table:
    """Return one table, in which a feature is missing from the records before it appeared."""
    columns = tables[-1].columns
    index = {name: column for column, name in enumerate(columns)}
    values = []
    for table in tables:
        if table.columns == columns or table.values.ndim == 1:
            values.append(table.values)
        else:
            values.append(np.full((len(table), len(columns)), np.nan))
            values[-1][:, [index[name] for name in table.columns]] = table.values
    return Table(
        columns,
        np.concatenate(values),
        list(chain.from_iterable(table.places for table in tables)),
        list(chain.from_iterable(table.keys for table in tables)),
        list(chain.from_iterable(table.ids for table in tables)),
        list(chain.from_iterable(table.models for table in tables)),
        np.concatenate([table.times for table in tables]),
        list(chain.from_iterable(table.records for table in tables)),
        labels={
            name: [cell for one in tables for cell in one.labels.get(name) or [None] * len(one)]
            for name in dict.fromkeys(name for table in tables for name in table.labels)
        },
    )
