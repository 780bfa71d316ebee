"""The reasons of entities and surges, wherever a person or a program reads them."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.connectors.kafka.harness import COMMAND
from tests.services.terminal import on_a_terminal
from tests.services.webhook import Webhook

COUNT, START = 4000, 3000
SHARES = r"\d+% of the last 64 records, usually "


@pytest.mark.parametrize("spell", ["C-{}".format, int], ids=["text", "whole numbers"])
@pytest.mark.parametrize("name", ["orders.csv", "orders.jsonl"])
@pytest.mark.parametrize("command", ["annotate", "rank"])
def test_an_amount_is_odd_for_its_customer(cli, command, name, spell):
    rng = np.random.default_rng(0)
    usual, customers = rng.lognormal(4, 1.2, 200), rng.integers(200, size=COUNT)
    amounts = usual[customers] * rng.lognormal(0, 0.08, COUNT)
    # A modest customer, so that the tenfold amount is ordinary among all of them.
    odd = START + np.flatnonzero(usual[customers[START:]] < np.quantile(usual, 0.25))[0]
    amounts[odd] *= 10
    ids = [spell(7000 + customer) for customer in customers]
    orders = pd.DataFrame({"customer_id": ids, "amount": amounts.round(2)})
    if name.endswith(".csv"):
        orders.to_csv(name, index=False)
    else:
        orders.to_json(name, orient="records", lines=True)

    result = cli(f"{command} {name}")

    assert "categories: customer_id" in result.stderr
    [line] = [line for line in result.lines if line["seq"] == odd]
    reason = line["explanation"]["features"][0]
    assert (reason["feature"], reason["value"]) == ("amount", orders["amount"][odd])
    assert reason["context"] == f"where customer_id is '{ids[odd]}'"
    assert reason["expected"] == pytest.approx(usual[customers[odd]], rel=0.2)


def one_level(requests):
    requests.loc[START : START + 79, "level"] = "FATAL"
    return rf"level is 'FATAL' in {SHARES}\d+%"


def empty_field(requests):
    requests.loc[START : START + 199, "bytes"] = np.nan
    return rf"bytes is '?missing'? in {SHARES}under 1%"


def near_copies(requests):
    jitter = np.random.default_rng(1).normal(1, 1e-3, (200, 2))
    requests.loc[START : START + 199, ["bytes", "seconds"]] = [1100, 2.1] * jitter
    return rf"(bytes|seconds) is [\d,.]+ with [a-z ]+{SHARES}under 1%"


@pytest.mark.parametrize("surge", [one_level, empty_field, near_copies])
def test_a_surge_is_told_with_its_share_now_and_its_usual_share(cli, surge):
    rng = np.random.default_rng(0)
    requests = pd.DataFrame(
        {
            "level": rng.choice(["INFO", "FATAL"], COUNT, p=[0.92, 0.08]),
            "bytes": rng.lognormal(7, 0.6, COUNT),
            "seconds": rng.normal(2, 0.3, COUNT),
        }
    )
    reason = surge(requests)
    requests.to_csv("requests.csv", index=False)

    with Webhook() as webhook:
        result = cli(f"annotate requests.csv --report page.html --webhook {webhook.url}")
    shown, _ = on_a_terminal([COMMAND, "annotate", "requests.csv"])

    [event] = [line for line in result.lines if line["alert"]]
    assert event["type"] == "collective"
    assert re.search(SHARES, event["explanation"]["features"][0]["context"])
    [alert] = [body for body in webhook.accepted if body["status"] == "firing"]
    terminal = " ".join(re.sub(r"\x1b\[[\d;?]*[a-zA-Z]", "", shown.decode()).split())
    page = html.unescape(
        re.sub(r"(?s)<script.*?</script>", "", Path("page.html").read_text("utf-8"))
    )
    for text in (terminal, alert["summary"], alert["description"], page):
        assert re.search(reason, text)
