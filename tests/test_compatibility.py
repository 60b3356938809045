"""Folders saved in each released format must open for good. Never rewrite those under tests/released."""

import shutil
from pathlib import Path

import pytest
from pytest import approx

import mechsolve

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
