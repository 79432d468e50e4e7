"""Users' code relies on every line of public.txt. Lines are added, and never changed."""

import inspect
import re
from pathlib import Path

import pytest

import kronmix as km
from kronmix.cli import main
from kronmix.postprocess.plots.accessors import BirthDeathPlots, EMPlots, PosteriorPlots
from kronmix.samplers.bridge import Evidence

HERE = Path(__file__).parent
PINNED = (HERE / "public.txt").read_text(encoding="utf-8").splitlines()
PAGE = (HERE.parent / "docs" / "api.md").read_text(encoding="utf-8")
# Users get these from a call, so their constructors are internal.
RETURNED = {
    "BirthDeathRun": km.BirthDeathRun,
    "BirthDeathRun.plot": BirthDeathPlots,
    "Clustering.plot": PosteriorPlots,
    "EMFit": km.EMFit,
    "EMFit.plot": EMPlots,
    "marginal_likelihood()": Evidence,
}


def exported():
    for name in km.__all__:
        value = getattr(km, name)
        if inspect.ismodule(value):
            yield from ((f"{name}.{inner}", getattr(value, inner)) for inner in value.__all__)
        else:
            yield name, value


def call(name, function):
    """The arguments in order, with `=` after those that have a default."""
    bare = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else None)
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]
    return name + str(inspect.Signature(bare)).replace("=None", "=")


def members(name, cls):
    """What kronmix defines on a class. scikit-learn adds its `set_*_request` to subclasses."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("kronmix")]
    for member in {member for base in ours for member in vars(base)}:
        if not re.match(r"_|set_\w+_request", member) and hasattr(cls, member):
            value = getattr(cls, member)
            yield call(f"{name}.{member}", value) if callable(value) else f"{name}.{member}"


def surface():
    for name, value in (dict(exported()) | RETURNED).items():
        if not inspect.isclass(value):
            yield call(name, value)
        elif issubclass(value, Exception):
            yield f"{name} is a {value.__base__.__name__}"
        else:
            if name not in RETURNED:
                yield call(name, value.__init__)
            # All that a step has beside its constructor is there for PyMC.
            if not name.startswith("samplers."):
                yield from members(name, value)
    for name, command in main.commands.items():
        flags = [flag for p in command.params for flag in p.opts if flag.startswith("-")]
        yield from (f"kronmix {name} {flag}" for flag in flags)


def split_keywords(line):
    start, _, keywords = line.removesuffix(")").partition("*, ")
    return start.removesuffix(", "), set(keywords.split(", ")) - {""}


def keeps(now, pinned):
    """Whether a line is the pinned one, but for further keywords that have defaults."""
    (start, new), (pinned_start, old) = split_keywords(now), split_keywords(pinned)
    return start == pinned_start and old <= new and all(one.endswith("=") for one in new - old)


def test_nothing_public_has_gone_or_changed():
    lines = list(surface())
    assert [pinned for pinned in PINNED if not any(keeps(now, pinned) for now in lines)] == []


@pytest.mark.parametrize("now", ["f(a, *, c=)", "f(b, *, b=)", "f(a, *, b=, c)", "f(a, *, b)"])
def test_a_lost_renamed_or_required_argument_is_a_change(now):
    assert keeps("f(a, *, c=, b=)", "f(a, *, b=)")
    assert keeps("f(a, *, b=)", "f(a)")
    assert not keeps(now, "f(a, *, b=)")


def test_nothing_has_become_public_unnoticed():
    assert sorted(set(surface()) - set(PINNED)) == []


@pytest.mark.parametrize("field", ["builder", "membership", "prior"])
def test_a_layout_keeps_its_public_fields(field):
    assert getattr(
        km.load(HERE / "postprocess" / "files" / "saved" / "clustering.nc").layout, field
    )


def test_the_api_page_lists_exactly_the_public_names():
    assert set(re.findall(r"`km\.([\w.]+)`", PAGE)) == {*dict(exported()), "__version__"}


@pytest.mark.parametrize("result", ["BirthDeathRun", "Clustering", "EMFit"])
@pytest.mark.parametrize(("heading", "path"), [("Results", ""), ("Plots", ".plot")])
def test_the_api_page_lists_exactly_the_members_of_a_result(result, heading, path):
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    rows = [line.split("|")[1:3] for line in section.splitlines() if line.startswith("|")]
    listed = {n for who, names in rows if result in who for n in re.findall(r"`(\w+)", names)}
    start = re.escape(result + path)
    assert listed == set(re.findall(rf"^{start}\.(\w+)(?:\(|$)", "\n".join(PINNED), re.MULTILINE))
