"""Awkward names, models that are refused, and folders that are left alone."""

import re
import subprocess

import casadi as ca
import numpy as np
import pytest
from exporting import ball, compiled, drive, make, needs_make, simulate
from hypothesis import given
from hypothesis import strategies as st
from netlists import close, wired
from support import block

from shoal.blocks import Eq, Input, ModelError, Output, Parameter, Stop, Variable, When, der, time
from shoal.compile.export import ExportError, export_function
from shoal.compile.export.names import comment, identifiers, stem, xml_names

AWKWARD = [
    *("a.b", "a_b", "a b", "A_B", "a_b_v2", "double", "y0", "time", "θ", "theta", "é", "水", "🐟", "7", "_", "%s%n"),
    *("*/ int main; /*", "/*", "??/", "back\\", "two\nlines", "two\\nlines", "tab\t", 'q"uo,te', "<&>]]>", "\x01"),
    *("\u202eright", "{{ name }}", "$(shell)", "a=b"),
]


def awkward_model():
    """Block k has y = k t, and stops the run with its name as the reason when y passes 100."""

    def part(k, name):
        return block(
            lambda s: [Eq(der(s.y), s.p), When(s.y > 100, Stop(name), name=name)],
            p=Parameter(float(k)),
            y=Output(start=0.0, unit=name),
        )

    diagram = wired()
    for k, name in enumerate(AWKWARD):
        diagram.add(name, part(k, name))
    return compiled(diagram)


@needs_make
def test_any_name_gives_valid_and_distinct_c(tmp_path):
    folder = make(awkward_model().export_c(tmp_path / "c", name="*/ 1.θ\n"))
    run = simulate(folder, "--set", "a=b.p=-1")
    assert run.header == ["t", *(f"{name}.y" for name in AWKWARD)]
    close(run.rows[-1, 1:], [*range(len(AWKWARD) - 1), -1], 1e-9)
    for name in ("*/ int main; /*", "%s%n", "水", "??/"):
        assert simulate(folder, "--set", f"{name}.p=1000").errors.endswith(f"t = 0.1: {name}\n")
    labels = re.findall(r"MODEL_1_THETA_Y_\w+(?=, /\*)", (folder / "model_1_theta.h").read_text())
    assert drive(folder, ["model_1_theta.h"], "".join(f"SAY({label});" for label in labels)) == [*range(len(AWKWARD))]


@needs_make
def test_any_name_gives_valid_and_distinct_xml(tmp_path):
    fmpy = pytest.importorskip("fmpy")
    outputs = {name: f"{name}.y" for name in AWKWARD}
    path = str(awkward_model().export_fmu(tmp_path / "a.fmu", name="<double>\x01", outputs=outputs))
    assert pytest.importorskip("fmpy.validation").validate_fmu(path) == []
    run = fmpy.simulate_fmu(path, start_values={"<&>]]>.p": 24.0, "水.p": 11.0})
    assert {"a.b", "a_b", "θ", "*/ int main; /*", "time (2)"} < set(run.dtype.names)
    close(run[-1].tolist(), [1, *range(len(AWKWARD))], 1e-6)


@needs_make
@pytest.mark.parametrize("name", ["double", "simulate", "math", "kernel0", "va"])
def test_an_export_can_have_the_name_of_something_in_c(tmp_path, name):
    folder = compiled(ball()).export_c(tmp_path, name=name)
    sources = list(folder.glob("*.c"))
    assert len(sources) == 2
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "-fsyntax-only", "-I", folder, *sources], check=True)


def test_no_inner_name_of_the_c_is_one_that_an_exports_name_could_make(tmp_path):
    model = compiled(ball())
    folders = model.export_c(tmp_path / "c", name="own"), model.export_unit(tmp_path / "u", name="own", period=1)
    text = "".join(path.read_text() for folder in folders for path in folder.glob("*.[ch]"))
    endings = tuple(set(re.findall(r"\bown(_\w+)", text)))
    inner = re.findall(r"^static [^=(\[]*?(\w+) ?[=(\[]", text, re.M) + re.findall(r"^#define (\w+)", text, re.M)
    assert {"factorise", "_step", "_start"} < {*inner, *endings}
    assert [name for name in inner if name.endswith(endings) and not name.startswith("casadi_")] == []


@given(st.lists(st.text("aA_.v2 (é)θ\n\\n*/?"), max_size=8) | st.lists(st.text(st.characters()), max_size=4))
def test_names_stay_distinct_and_harmless(names):
    made, written = identifiers(names), xml_names(names)
    assert len(set(made)) == len(set(written)) == len(names)
    assert all(re.fullmatch("[A-Za-z0-9]+(_[A-Za-z0-9]+)*", label) for label in made)
    assert all(label and label.isprintable() for label in written)
    for name in names:
        assert re.fullmatch("[A-Za-z][A-Za-z0-9_]*", stem(name))
        assert not re.search(r"\*/|/\*|\?\?|[\r\n]|\\\s*$", comment(name))


def test_a_name_that_is_an_identifier_keeps_it():
    assert identifiers(["a.b", "a_b", "x[0]", "λ"]) == ["a_b_v2", "a_b", "x_0", "lambda"]


def with_an_integrator():
    x = ca.SX.sym("x")
    solver, start = ca.integrator("inner", "cvodes", {"x": x, "ode": -x}, 0, 1), ca.MX.sym("start")
    return ca.Function("flow", [start], [solver(x0=start)["xf"]], {"never_inline": True})


REFUSED = {
    "a solver inside": (
        lambda: compiled(wired(b=block(lambda s: [Eq(s.y, with_an_integrator()(time))], y=Output()))),
        "'flow', which b calls, cannot be exported: CasADi cannot write C for a Cvodes",
    ),
    "no initial values": (
        lambda: compiled(block(lambda s: [Eq(s.y**2, -1)], y=Variable(guess=1.0))),
        "cannot start.*No values of y",
    ),
}


@pytest.mark.parametrize("method", ["export_c", "export_unit", "export_fmu"])
@pytest.mark.parametrize("case", REFUSED)
def test_a_model_that_cannot_be_exported_is_refused_before_any_file(tmp_path, capfd, case, method):
    model, text = REFUSED[case]
    with pytest.raises(ExportError, match=text):
        getattr(model(), method)(tmp_path / "a" / "b", **({"period": 1} if method == "export_unit" else {}))
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")


def test_an_input_that_is_not_differentiated_is_no_reason_to_refuse(tmp_path):
    made = block(
        lambda s: [Eq(s.a, s.b * 2), Eq(der(s.a) + der(s.b), s.u)], u=Input(), a=Variable(start=0.0), b=Variable()
    )
    assert (compiled(made, inputs={"u": 1}).export_c(tmp_path) / "model.c").exists()


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ({"outputs": ["hh"]}, "no variable 'hh'. Did you mean 'h'"),
        ({"outputs": []}, "at least one"),
        ({"outputs": 3}, "must list"),
        ({"parameters": {"ee": 1}}, "no parameter 'ee'"),
        ({"parameters": {"e": np.nan}}, "made of numbers"),
        ({"name": 3}, "must be text"),
        ({"stop": -1}, "stop must be"),
        ({"output_step": 0}, "output_step must be"),
    ],
)
def test_wrong_arguments_are_refused_before_any_file(tmp_path, options, text):
    with pytest.raises(ModelError, match=text):
        compiled(ball()).export_c(tmp_path / "c", **options)
    assert not list(tmp_path.iterdir())


def test_a_function_that_has_no_c_is_refused(tmp_path):
    with pytest.raises(ExportError, match="'flow' cannot be exported"):
        export_function(with_an_integrator(), tmp_path / "f")
    assert not list(tmp_path.iterdir())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_an_earlier_export_is_replaced_with_all_that_was_built_from_it(tmp_path):
    model = compiled(ball())
    folder = model.export_c(tmp_path / "c", name="old")
    for name in ("old.o", "simulate"):
        (folder / name).write_text("stale")
    assert contents(model.export_c(folder)) == contents(model.export_c(tmp_path / "fresh"))


@pytest.mark.parametrize(
    ("spoil", "text"),
    [
        (lambda folder: (folder / "results.csv").write_text("t"), "holds results.csv, which no export wrote"),
        (lambda folder: (folder / "Makefile").write_text("mine"), r"Makefile \(edited\)"),
        (lambda folder: (folder / ".shoal-export").unlink(), "Makefile, model.c, model.h, simulate.c"),
        (lambda folder: (folder / "simulate").mkdir(), "holds simulate"),
        (lambda folder: (folder / "model.o").symlink_to(folder / "model.c"), "holds model.o"),
    ],
)
def test_a_folder_that_holds_other_things_is_left_as_it_is(tmp_path, spoil, text):
    model = compiled(ball())
    spoil(model.export_c(tmp_path))
    before = contents(tmp_path)
    with pytest.raises(ExportError, match=text):
        model.export_c(tmp_path, stop=5.0)
    assert contents(tmp_path) == before


def test_a_file_is_not_taken_for_a_folder(tmp_path):
    (tmp_path / "notes").write_text("mine")
    for place in (tmp_path / "notes", tmp_path / "notes" / "c"):
        with pytest.raises(ExportError, match="not a folder"):
            compiled(ball()).export_c(place)
    assert contents(tmp_path) == {"notes": b"mine"}
