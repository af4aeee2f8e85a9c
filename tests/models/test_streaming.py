"""Static fits straight from files."""

import pickle

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import loeve
from loeve import DataError, DataWarning, Regressor, fit_files
from loeve.sources.spool import Spool, find_source

TABLE = loeve.datasets.friedman(70_000, 5).round(4)
INPUTS = ["x1", "x2", "x3", "x4", "x5"]
SMALL = TABLE[:300]


def assert_same(fitted, expected):
    assert fitted.n_terms_ == expected.n_terms_
    np.testing.assert_allclose(fitted.predict_interval(SMALL), expected.predict_interval(SMALL), atol=1e-7)


def write(path, table, repeats=1):
    if path.suffix == ".csv":
        header, _, rows = table.to_csv(index=False).partition("\n")
        path.write_text(f"{header}\n{rows * repeats}")
    else:
        group = pa.Table.from_pandas(table)
        with pq.ParquetWriter(path, group.schema, use_dictionary=False, compression="none") as writer:
            for _ in range(repeats):
                writer.write_table(group)
    return path


def test_files_of_both_kinds_give_the_fit_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("loeve.sources.spool._CHUNK_CELLS", 50_000)
    reordered = TABLE[40_001:].iloc[:, ::-1].assign(note="text")
    paths = [write(tmp_path / "a.csv", TABLE[:40_001]), write(tmp_path / "b.parquet", reordered)]
    fitted = fit_files(Regressor(max_terms=40), paths, None, "y")
    assert (list(fitted.feature_names_in_), fitted.target_names_) == (INPUTS, ["y"])
    assert_same(fitted, Regressor(max_terms=40).fit(TABLE[INPUTS], TABLE["y"]))


def test_chosen_columns_several_targets_and_reading_options(tmp_path):
    SMALL.to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    fitted = fit_files(Regressor(), tmp_path / "a.csv", ["X2", "x1"], ["y", "x3"], delimiter=";", decimal=",")
    assert_same(fitted, Regressor().fit(SMALL[["x2", "x1"]], SMALL[["y", "x3"]]))


def test_incomplete_rows_are_left_out_and_counted(tmp_path):
    table = SMALL.copy()
    table.loc[7, "x2"], table.loc[20, "y"] = np.nan, np.inf
    with pytest.warns(DataWarning, match=r"Left out 2 rows .* 'x2', row 8 .* of a.csv. That leaves 298"):
        fitted = fit_files(Regressor(), write(tmp_path / "a.csv", table), None, ["y"])
    assert_same(fitted, Regressor().fit(SMALL.drop([7, 20])[INPUTS], SMALL.drop([7, 20])["y"]))


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(
    ("tables", "inputs", "message"),
    [
        ([], None, "list of files is empty"),
        ([SMALL], ["x1", "y"], "'y' is named twice"),
        ([SMALL], ["x11"], "no column 'x11'. Did you mean 'x1'"),
        ([SMALL, SMALL.drop(columns="x2")], None, r"1.csv.*no column 'x2'"),
        (
            [SMALL.assign(x3=SMALL["x3"].astype(str).where(SMALL.index != 250, "off"))],
            None,
            "'off' in row 251",
        ),
        ([SMALL.assign(x1=SMALL["x1"].where(SMALL.index < 2))], None, "Too few rows"),
    ],
)
def test_bad_files_are_explained(tmp_path, tables, inputs, message):
    paths = [write(tmp_path / f"{number}.csv", table) for number, table in enumerate(tables)]
    with pytest.raises(DataError, match=message):
        fit_files(Regressor(), paths, inputs, ["y"])


def test_only_a_static_model_is_streamed(tmp_path):
    with pytest.raises(TypeError, match="Regressor, not ODE"):
        fit_files(loeve.ODE("y"), write(tmp_path / "a.csv", SMALL), None, ["y"])


def test_a_spool_travels_without_its_rows(tmp_path):
    spool = Spool(find_source([write(tmp_path / "a.csv", SMALL)], None, ["y"], {}))
    block, sent = spool[0], pickle.dumps(spool)
    assert len(sent) < block.targets.nbytes
    np.testing.assert_array_equal(np.hstack(pickle.loads(sent)[0]), SMALL)
