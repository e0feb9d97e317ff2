"""Settings and problems as people type them."""

import json

import pytest

from mode3 import InputError
from mode3.station.config import load_config
from tests.support.problems import toy
from tests.support.services import command


def load(folder, text):
    (file := folder / "settings").write_text(text, "utf-8")
    said = []
    return load_config({}, file, said.append), said


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('{"host": "üüüüüü",\n "history_mb": 1,5}', "JSON at line 2.*decimal comma"),
        ('{"token": "üüüüüü", "history_mb": 1,5}', "decimal comma"),
        ("history_mb = 1,5", "TOML at line 1.*decimal comma"),
        ('cells = {"üüüüüü" = {cluster_range_m = 150,25}}', "decimal comma"),
        ('{"port": 1, // ours\n "workers": 1}', "JSON has no comments"),
        ('// ours\n{"port": 1}', "JSON has no comments"),
        ('/* ours,\n all */ {"port": 1}', "JSON has no comments"),
        ('# ours\n{"port": 1}', "JSON has no comments"),
        ('{"record": "a//b#" "port": 1}', "expected `,`"),
        ('{"port": 1,\n}', "remove the comma"),
        ('```json\n{"port": 1}\n```', "Markdown"),
        ('{"port": 1', "cut off"),
        ("{'port': 1}", "single quotes"),
        ("{“port”: 1}", "straight ones"),
        ('{"allow_unauthenticated": True}', "lower case"),
        ('record = "C:\\Users\\me"', "backslash"),
        ("port = 1 // ours", "begins with #"),
        ("port = 1\nport = 2", "line 2.*given twice"),
        ("[cells.a]\n[cells.a]", "given twice"),
        ("log_level = debug", "text needs quotes"),
    ],
)
def test_a_slip_is_named_with_its_cure(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, text)


def test_a_key_given_twice_is_named_wherever_settings_come_from(tmp_path, monkeypatch):
    assert load(tmp_path, '{"port": 1, "cells": {"a": {"period_ms": 20}, "b": {"period_ms": 50}}}')[1] == []
    monkeypatch.setenv("MODE3_CELLS", '{"north": {}, "north": {}}')
    config, (of_cells, of_file) = load(tmp_path, '{"port": 1, "port": 2}')
    assert (config.port, list(config.cells)) == (2, ["north"])
    assert ("MODE3_CELLS" in of_cells, "'north'" in of_cells, "'port', read as 2" in of_file) == (True,) * 3


def test_an_empty_file_brings_a_warning(tmp_path):
    assert ["is empty" in warning for warning in load(tmp_path, "\n")[1]] == [True]


def test_a_problem_with_a_key_twice_is_solved_with_a_warning():
    done = command("mode3", "solve", "-", "--json", input='{"vehicles": [], ' + json.dumps(toy())[1:])
    assert (len(json.loads(done.stdout)["grants"]), done.stderr.count("given twice")) == (4, 1)
