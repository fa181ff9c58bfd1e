"""The formulas, proved for every n.

They use only inner products, so a rotation changes nothing, and any k vectors can be rotated until
the j-th lies in the first j coordinates.
"""

import numpy as np
import pytest
import sympy

from dcalib.eicp.asymmetric import formulas

z, dz, eta, s = sympy.symbols("z dz eta s")


def vectors(count):
    return np.tril(sympy.symarray("v", (count, count)))


def vanishes(expression):
    return sympy.expand(expression) == 0


def test_each_decomposition_gives_its_objective():
    x, y, Ay, Bx = vectors(4)
    w, gap = Bx - Ay, y - z * x
    assert vanishes(formulas.f1(x, y, w, z) - gap @ gap - x @ w)
    assert vanishes(formulas.g1(x, y, w, z) - formulas.h1(x, y, w, z) - formulas.f1(x, y, w, z))
    assert vanishes(formulas.g2(x, y, z, Ay, Bx) - formulas.h2(x, y, z, Ay) - gap @ gap - x @ w)
    f3 = y @ y + x @ w - (x @ y) ** 2 / (x @ x)
    assert vanishes(formulas.f3(x, y, w) - f3)
    assert vanishes(formulas.g3(x, y, w, eta) - formulas.h3(x, y, w, eta) - f3)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [("f1", "xywz"), ("h1", "xywz"), ("h2", "xyzw"), ("f3", "xyw"), ("h3", "xywe")],
)
def test_gradients(name, arguments):
    x, y, w, d = vectors(4)
    point = [{"x": x, "y": y, "w": w, "z": z, "e": eta}[letter] for letter in arguments]
    gradient = getattr(formulas, f"gradient_{name}")(*point)
    assert len(gradient) == len(arguments.rstrip("e"))
    for k, part in enumerate(gradient):
        direction = 1 if arguments[k] == "z" else d
        moved = [*point[:k], point[k] + s * direction, *point[k + 1 :]]
        derivative = getattr(formulas, name)(*moved).diff(s).subs(s, 0)
        assert vanishes(derivative - np.dot(part, direction))


def test_line_coefficients():
    x, dx, y, dy, w, dw = vectors(6)
    a1, a2, a3, a4, a5 = formulas.line_coefficients((x, y, w, z), (dx, dy, dw, dz))
    along = formulas.f1(x + s * dx, y + s * dy, w + s * dw, z + s * dz)
    assert vanishes(along - (a1 * s**4 / 4 + a2 * s**3 / 3 + a3 * s**2 / 2 + a4 * s + a5))


def test_the_tight_eta_makes_the_curvature_of_h3_a_sum_of_squares():
    x, y, p, q = vectors(4)
    t = (x @ y) / (x @ x)
    h = formulas.h3(x + s * p, y + s * q, x + s * p, formulas.tight_eta(1, t))
    squares = (p @ y + x @ q - 2 * t * (x @ p)) ** 2 / (x @ x) + (p + t * q) @ (p + t * q) + q @ q
    assert vanishes(h.diff(s, 2).subs(s, 0) - 2 * squares)


def test_the_mixed_block_of_the_hessian_of_phi_has_y_before_x():
    x, y = sympy.symarray("x", 2), sympy.symarray("y", 2)
    phi, size = formulas.h3(x, y, x, 0), x @ x
    block = np.array([[phi.diff(a, b) for b in y] for a in x])
    rest = 2 * (x @ y) / size * (np.eye(2, dtype=int) - 2 * np.outer(x, x) / size)
    assert all(sympy.cancel(e) == 0 for e in (block - rest - 2 * np.outer(y, x) / size).flat)
    assert any(sympy.cancel(e) != 0 for e in (block - rest - 2 * np.outer(x, y) / size).flat)
