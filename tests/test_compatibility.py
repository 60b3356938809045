"""Folders saved in each released format must open for good. Never rewrite those under tests/released."""

import pickle
import shutil
from pathlib import Path

import pytest
from pytest import approx

import mechsolve
from mechsolve.rule.file import to_document

FOLDERS = sorted(Path(__file__).with_name("released").glob("format_*/*"))


def test_there_are_released_folders():
    assert len(FOLDERS) >= 4


@pytest.mark.parametrize("saved", FOLDERS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_released_folder_opens_whole(tmp_path, saved):
    folder = shutil.copytree(saved, tmp_path / "folder")
    result = mechsolve.verify(folder)
    assert result["verified"], result["problems"]
    assert mechsolve.inspect(folder)["constraints"]
    assert mechsolve.solve(mechsolve.load(folder / "instance.toml")).objective == approx(result["objective"], rel=1e-5)


def test_format_2_is_played_on_its_saved_cells_wherever_new_ones_would_fall(tmp_path):
    folder = shutil.copytree(FOLDERS[0].parents[1] / "format_2" / "no_gate", tmp_path / "folder")
    stated = folder / "instance.toml"
    stated.write_text(stated.read_text().replace("costs = 6", "costs = 9"))
    assert mechsolve.verify(folder)["verified"]


@pytest.mark.parametrize("saved", FOLDERS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_released_rule_survives_pickling(saved):
    rule = mechsolve.load_rule(saved)
    assert to_document(pickle.loads(pickle.dumps(rule))) == to_document(rule)
