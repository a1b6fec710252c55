import re
import shutil
import subprocess
from dataclasses import dataclass

import casadi as ca
import pytest
from fleets import paper_fleet, scalar_fleet

from shoal.blocks.coordination.designs import FilteredDesign
from shoal.systems import derive, format_derivation, vehicle
from shoal.systems.theory.latex_layout import Equation, aligned


def latex(fleet, **options):
    return format_derivation(derive(fleet), style="latex", **options)


def right_side(text, left):
    """The signed terms of one equation, in any order, without the marks for spacing and the sizes of brackets."""
    joined = text.replace("\\\\\n&\\quad", "")
    formula = re.search(rf"^{re.escape(left)} &= (.*?)(?: \\\\)?$", joined, flags=re.MULTILINE)[1]
    formula = re.sub(r"\\,|\\left|\\right| ", "", formula)
    return set(re.findall(r"[+-](?:\([^()]*\)|\{[^{}]*\}|[^+-])+", formula if formula[0] == "-" else f"+{formula}"))


def test_the_vehicles_law_reads_as_in_a_textbook():
    text = latex(paper_fleet("filtered"))
    assert right_side(text, r"\alpha_{1}") == {r"-c_{1}z_{1}", r"+\hat{\pi}", r"-\operatorname{atanh}(q)", "+r^{(1)}"}
    assert right_side(text, r"\tau_{2}") == {r"+\omega_{2}^{\top}z_{2}"}
    assert right_side(text, "u") == {r"+\beta^{-1}(\alpha_{2}-f)"}
    assert {"-z_{1}", "-c_{2}z_{2}", r"-\omega_{2}\hat{\theta}", "+r^{(2)}"} < right_side(text, r"\alpha_{2}")
    assert not re.search(r"\d\.0\b|[1-9]\d{6}", text)


def test_a_scalar_plant_has_its_matrices_and_first_partials_written_out():
    text = latex(scalar_fleet(2, "paper"))
    assert re.search(r"\\varphi_\{1\} &= \\begin\{bmatrix\} .*sin.* & \\frac\{x_\{1\}\^\{2\}\}", text)
    assert right_side(text, r"\frac{\partial \alpha_{1}}{\partial \tilde{v}}") == {"-2"}
    assert right_side(text, r"\dot{\hat{\pi}}") == {r"-\gamma_{\pi}z_{1}"}


def test_a_users_own_barrier_is_typeset():
    @dataclass(frozen=True)
    class Tangent(FilteredDesign):
        push: float = 2.0

        def barrier(self, share):
            return self.push * ca.tan(share)

    terms = right_side(latex(scalar_fleet(2, Tangent())), r"\alpha_{1}")
    assert any(re.fullmatch(r"-\\mathrm\{push\}.*tan.*\(q\)", term) for term in terms)


def test_a_design_that_differentiates_by_itself_is_written_out_and_not_misprinted():
    class Sloped(FilteredDesign):
        def first_gain(self, law):
            return law.symbols["c"][0] + ca.jacobian(law["z_1"] ** 2, law.x[0]) ** 2

    assert "Entries count from 1" in latex(scalar_fleet(1, Sloped()))


def test_a_long_sum_is_broken_between_its_terms_and_not_inside_a_bracket():
    term = r"a\, \left(b + c - d\right)"
    rows = aligned([Equation("x", " - ".join([term] * 9))]).splitlines()[1:-1]
    assert len(rows) > 1
    assert sum(row.count(term) for row in rows) == 9
    assert all(row.startswith(r"&\quad - a") for row in rows[1:])


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="LaTeX is not installed")
def test_latex_compiles_it_and_every_line_fits_the_page(tmp_path):
    laws = [
        latex(scalar_fleet(1)),
        latex(scalar_fleet(6, "robust")),
        latex(scalar_fleet(4, "paper")),
        latex(paper_fleet("robust")),
        latex(paper_fleet("paper", vehicle(unknown_inertia=True))),
        latex(scalar_fleet(3), names=["u"]),
        latex(paper_fleet("paper"), names=["dalpha_1/dx_1", "u"]),
    ]
    source = "\n".join([r"\documentclass{article}\usepackage{amsmath}\begin{document}", *laws, r"\end{document}"])
    (tmp_path / "laws.tex").write_text(source, encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "laws.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace", timeout=300)
    assert done.returncode == 0, done.stdout
    assert "Overfull" not in done.stdout
