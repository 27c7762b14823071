import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pytest

from edge_agent.errors import InputError
from tests.support.logs import load, long, wide
from trainer.data import limits


def test_too_large_a_file_is_refused_unread(tmp_path):
    with (tmp_path / "log.csv").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100,000 MB"):
        load(tmp_path / "log.csv")


def test_too_many_columns_or_tags(read, monkeypatch):
    with pytest.raises(InputError, match="limit of 16,384 columns"):
        read([["1"] * (limits.MAX_COLUMNS + 1)] * 3)
    monkeypatch.setattr(limits, "MAX_COLUMNS", 3)
    with pytest.raises(InputError, match="columns or tags"):
        read(long())


def test_an_endless_line(read):
    with pytest.raises(InputError, match="line over the limit"):
        read("1" * 4 * limits.MB)


def test_a_file_that_unpacks_too_far(read, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXPANSION_FREE_BYTES", limits.MB)
    with pytest.raises(InputError, match="more than 200 times"):
        read(gzip.compress(b"1,2\n" * limits.MB))
    np.savez_compressed(tmp_path / "windows.npz", X=np.zeros((1000, 10, 30)))
    with pytest.raises(InputError, match="more than 200 times"):
        load(tmp_path / "windows.npz")
    with zipfile.ZipFile(tmp_path / "log.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 4 * limits.MB)
    with pytest.raises(InputError, match="more than 200 times"):
        load(tmp_path / "log.xlsx")


def test_a_stray_cell_far_from_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ50000"] = 1
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(InputError, match="stray cells"):
        load(tmp_path / "log.xlsx")


def test_an_array_that_claims_a_shape_it_does_not_have(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (10**9, 42, 30)})
    with zipfile.ZipFile(tmp_path / "windows.npz", "w") as archive:
        archive.writestr("X.npy", header.getvalue())
    with pytest.raises(InputError, match="smaller than its shape"):
        load(tmp_path / "windows.npz")


def test_too_many_window_values(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_WINDOW_VALUES", 200)
    with pytest.raises(InputError, match="3 events x 3 sensors x 30 points"):
        read(wide())
