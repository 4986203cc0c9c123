"""The README, the docs and the notebooks do what they say. All run in this process, whose kernels are compiled."""

import ast
import inspect
import re
from functools import cached_property

import nbformat
import pytest
from designs import ROOT
from manual import run_program
from matplotlib import pyplot
from release.record import programs

import evo
from evo._cli import cli

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (evo, evo.codes, evo.channels, evo.nr)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
NUMBER = r"\d[\d.e+-]*"


def blocks(page, language):
    """Blocks that need a cluster, or take long, are marked `py` or not at all."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", programs())
@pytest.mark.with_trials
def test_examples_run_in_order_and_shown_output_is_real(page, manual_folder):
    for printed, shown in run_program(programs()[page]):
        check_output(printed, shown)


def check_output(printed, shown):
    """A last line of `...` stands for the rest."""
    if shown.endswith("...\n"):
        shown = shown.removesuffix("...\n")
        printed = "\n".join(printed.split("\n")[: shown.count("\n")])
    assert re.sub(NUMBER, "", printed).split() == re.sub(NUMBER, "", shown).split()
    expected = [float(each) for each in re.findall(NUMBER, shown)]
    assert [float(each) for each in re.findall(NUMBER, printed)] == pytest.approx(expected, rel=0.02)


def test_the_sample_design_loads(tmp_path):
    (tmp_path / "d.toml").write_text(blocks(ROOT / "docs" / "designs.md", "toml")[0], "utf-8")
    assert evo.Design.load(tmp_path / "d.toml").layers == 3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def documented(name, thing):
    """The thing, and the methods that evo gives it. A property needs words, and may share its class's example."""
    yield name, thing.__doc__, ">>> "
    for key in dir(thing) if inspect.isclass(thing) else ():
        owners = [each for each in thing.__mro__ if key in vars(each)]
        if not key.startswith(("_", "model_")) and owners and owners[0].__module__.partition(".")[0] == "evo":
            member = vars(owners[0])[key]
            if isinstance(member, property | cached_property):
                yield f"{name}.{key}", member.__doc__, ""
            elif inspect.isroutine(member):
                yield f"{name}.{key}", member.__doc__, ">>> "


def test_every_public_callable_has_an_example():
    """pytest runs them, as doctests."""
    found = [each for name, thing in PUBLIC.items() for each in documented(name, thing)]
    assert {"evo.assess", "evo.Design.load", "evo.codes.Turbo.decode"} <= {name for name, _, _ in found}
    assert [name for name, text, needed in found if not text or needed not in text] == []


def test_the_reference_has_every_public_name_and_flag():
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs" / "api").glob("*.md"))
    assert set(re.findall(r"^::: (\S+)", pages, re.MULTILINE)) == set(PUBLIC)
    flags = {max(each.opts, key=len) for command in cli.commands.values() for each in command.params}
    named = re.findall(r"--[\w-]+", (ROOT / "docs" / "interface.md").read_text("utf-8"))
    assert {flag for flag in flags if flag.startswith("--")} <= set(named)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_are_saved_with_plots_and_run_with_few_frames(path, manual_folder, monkeypatch):
    notebook, saved = lightened(path)
    (manual_folder / "notebooks").mkdir()
    monkeypatch.chdir(manual_folder / "notebooks")
    monkeypatch.setattr(pyplot, "show", lambda: None)
    names, plots = {"__name__": "__main__"}, 0
    for cell in notebook.cells:
        if cell.cell_type == "code":
            show_as_jupyter_does(cell.source, names)
            for number in pyplot.get_fignums():
                pyplot.figure(number).draw_without_rendering()
                plots += 1
            pyplot.close("all")
    assert plots == saved > 0


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run_in_a_real_kernel(path, monkeypatch):
    from nbclient import NotebookClient

    monkeypatch.delenv("MPLBACKEND")
    notebook, saved = lightened(path)
    NotebookClient(notebook, resources={"metadata": {"path": path.parent}}).execute()
    assert plots_in(notebook) == saved


def plots_in(notebook):
    return sum("image/png" in out.get("data", ()) for cell in notebook.cells for out in cell.get("outputs", ()))


def lightened(path):
    notebook = nbformat.read(path, 4)
    for cell in notebook.cells:
        assert not re.search(r"\._[a-z]", cell.source), "notebooks use only the public API"
        if "effort" in cell.metadata.get("tags", ()):
            cell.source = 'effort = {"max_frames": 16, "progress": False}'
        if "sweep" in cell.metadata.get("tags", ()):  # The cell sets one list, and its first value will do.
            cell.source += "[:1]"
        cell.source = cell.metadata.get("light", cell.source)  # The cell sets sizes, and has smaller ones here.
    return notebook, plots_in(notebook)


def show_as_jupyter_does(source, names):
    """Run a cell, and format the value of its last expression."""
    *statements, last = ast.parse(source).body
    if not isinstance(last, ast.Expr):
        exec(source, names)
        return
    exec(compile(ast.Module(statements, []), "cell", "exec"), names)
    value = eval(compile(ast.Expression(last.value), "cell", "eval"), names)
    assert getattr(value, "_repr_html_", value.__repr__)()
