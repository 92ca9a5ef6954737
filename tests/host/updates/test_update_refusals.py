"""Bad input to `flexmeter update` is refused before any connection is made."""

from unittest import mock

import pytest

from flexmeter_host.aggregator.database import Database
from flexmeter_host.aggregator.programme import homes
from support.boards import config_file
from support.cli import flexmeter
from support.updating import KEY


@pytest.fixture
def roll_out(tmp_path):
    (tmp_path / "homes").mkdir()
    (tmp_path / "aggregator.json").write_text("{}")
    for home in ("h1", "h2"):
        config_file(tmp_path / "homes", home=home, update_key=KEY)
    config_file(tmp_path / "homes", home="keyless")
    config_file(tmp_path / "homes", home="broken", poll_s=0)
    config_file(tmp_path / "homes", home="h3", update_key=KEY).rename(tmp_path / "homes/copy.json")
    with mock.patch("flexmeter_host.field.updates.rollout.roll_out", return_value=[]) as roll_out:
        yield roll_out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["config"], "say which homes"),
        (["config", "h1", "--all"], "in one way"),
        (["config", "h1", "h9"], "'h9'"),
        (["config", "../aggregator"], "is not in"),
        (["config", "keyless"], "update_key"),
        (["config", "--all"], "broken.json: poll_s"),
        (["config", "copy"], "must be copy"),
        (["bundle", "h1", "--bundle", __file__], "is not a bundle"),
    ],
)
def test_no_home_is_updated_if_any_input_is_wrong(arguments, words, roll_out, tmp_path):
    done = flexmeter("update", *arguments, "--pilot", tmp_path)
    assert done.returncode == 2 and words in done.stderr and not roll_out.called


def test_a_group_is_taken_from_the_database(roll_out, tmp_path):
    with Database(str(tmp_path / "flexmeter.db")) as db:
        homes.register(db, ["h1"])
        homes.register(db, ["h2", "revoked"], groups=["north"])
        homes.retire(db, ["revoked"])
    done = flexmeter("update", "config", "--group", "north", "--pilot", tmp_path)
    assert done.returncode == 0, done.stderr
    assert [parcel.home for parcel in roll_out.call_args.args[1]] == ["h2"]
