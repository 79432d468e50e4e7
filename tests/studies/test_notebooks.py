import sys

import pytest

nbformat = pytest.importorskip("nbformat")
notebooks = pytest.importorskip("studies.notebooks")

STORED = sorted(notebooks.NOTEBOOKS.glob("*.ipynb"))


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(notebooks, "NOTEBOOKS", tmp_path)

    def write(name, *sources):
        file, cells = tmp_path / f"{name}.ipynb", map(nbformat.v4.new_code_cell, sources)
        nbformat.write(nbformat.v4.new_notebook(cells=list(cells)), file)
        return file

    return write


def test_a_run_stores_results_and_warnings_but_nothing_of_the_machine(write, tmp_path):
    file = write(
        "good",
        f"import sys, warnings; assert sys.prefix == {sys.prefix!r}; open('litter', 'w').close()",
        "print('kronmix is compiling kernels for this machine.', file=sys.stderr)",
        "from kronmix.runs.jobs import progress_bar\n"
        "with progress_bar('Sampling', 3, True) as f: f(3)",
        "warnings.warn('chains disagree')",
        "6 * 7",
    )
    write("unasked", "1 / 0")
    notebooks.main(["good"])
    cells = nbformat.read(file, as_version=4).cells
    assert cells[1].outputs == cells[2].outputs == []
    assert [output.text for output in cells[3].outputs] == ["UserWarning: chains disagree\n"]
    assert cells[4].outputs[0].data["text/plain"] == "42"
    assert not any(cell.metadata for cell in cells)
    assert not (tmp_path / "litter").exists()


def test_an_error_fails_the_run_and_leaves_the_notebook_as_it_was(write):
    file = write("bad", "print(1)", "1 / 0")
    before = file.read_bytes()
    with pytest.raises(SystemExit, match=r"bad\.ipynb"):
        notebooks.main([])
    assert file.read_bytes() == before


def test_an_unknown_name_is_refused(capsys):
    with pytest.raises(SystemExit):
        notebooks.main(["no such"])
    assert "no notebook matches 'no such'" in capsys.readouterr().err


@pytest.mark.parametrize("file", STORED, ids=lambda file: file.stem)
def test_a_stored_notebook_is_small_and_was_run_from_top_to_bottom(file):
    cells = [cell for cell in nbformat.read(file, as_version=4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert any("image/png" in output.get("data", {}) for cell in cells for output in cell.outputs)
    assert file.stat().st_size < 400_000
