"""A standard form as a smooth program, with exact first and second derivatives in CasADi."""

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from gridnest_data.arrays import Floats, Ints
from hierarchy.solvers.standard_form import Elements, StandardForm


class SmoothForm:
    """Minimise f(x) with `x_min ≤ x ≤ x_max` and `g_min ≤ g(x) ≤ 0`.

    g holds the linear rows, then the cones, then the relations. Rows on one variable become its
    bounds. Derivatives are assembled from those of one element, so that setting up takes time
    in proportion to the problem, where differentiating the whole graph would not.
    """

    def __init__(self, form: StandardForm) -> None:
        self.form = form
        self._split_bounds()
        cones, self._cone_rows, radii = _cones(form)
        self._linear_rows = np.concatenate([self._general, radii])
        self._elements = [*cones, *form.relations]
        count = len(self._linear_rows) + sum(len(rows) for rows in self._cone_rows)
        related = sum(len(e) for e in form.relations)
        self.g_min = np.concatenate([np.full(count, -np.inf), np.zeros(related)])
        self.g_min[np.flatnonzero(self._linear_rows < form.zeros)] = 0.0
        self._differentiate()

    def _split_bounds(self) -> None:
        form = self.form
        rows = np.arange(form.zeros + form.nonnegatives)
        entries = np.diff(form.a.indptr)[rows]
        single = (entries == 1) & (rows >= form.zeros)
        # A row without variables holds or fails by itself; one that holds would only be singular.
        b = form.b[rows]
        idle = (entries == 0) & ((b == 0) | ((b > 0) & (rows >= form.zeros)))
        self._general, self._single = rows[~single & ~idle], rows[single]
        first = form.a.indptr[self._single]
        self._column, self._factor = form.a.indices[first], form.a.data[first]
        self._bound = form.b[self._single] / self._factor
        self.x_min, self.x_max = form.bounds()
        touching = np.abs(self.x_min - self.x_max) < 1e-12
        self.x_min[touching] = self.x_max[touching]

    def _differentiate(self) -> None:
        form, size = self.form, len(self.form.linear)
        ports, (rows, columns) = len(form.port), form.port_pattern
        x, weight = ca.MX.sym("x", size), ca.MX.sym("weight")
        term, y = ca.MX.sym("term", 2 * ports + len(rows)), ca.MX.sym("y", len(self.g_min))
        price, target, entries = ca.vertsplit(term, [0, ports, 2 * ports, term.numel()])
        # The blocks are symmetric, so their entries by rows are also their entries by columns.
        penalty = ca.MX(ca.Sparsity.triplet(ports, ports, rows.tolist(), columns.tolist()), entries)
        pick = _casadi(sparse.eye_array(size, format="csr")[form.port])
        quadratic, step = _casadi(form.quadratic), pick @ x - target
        f = ca.dot(x, 0.5 * (quadratic @ x) + form.linear)
        f += ca.dot(step, price + 0.5 * (penalty @ step))
        gradient = quadratic @ x + form.linear + pick.T @ (price + penalty @ step)
        hessian = weight * (quadratic + pick.T @ penalty @ pick)
        linear = _casadi(form.a[self._linear_rows])
        g = [linear @ x - form.b[self._linear_rows]]
        jacobian: list[ca.DM | ca.MX] = [linear]
        done = len(self._linear_rows)
        for element in self._elements:
            count = len(element)
            value, first, second = _derivatives(element, x, y[done : done + count])
            g, jacobian, hessian = [*g, value], [*jacobian, first], hessian + second
            done += count
        g_all = ca.densify(ca.vertcat(*g))
        self.problem = {"x": x, "p": term, "f": f, "g": g_all}
        self.gradient = ca.Function("grad_f", [x, term], [f, ca.densify(gradient)])
        self.jacobian = ca.Function("jac_g", [x, term], [g_all, ca.vertcat(*jacobian)])
        self.hessian = ca.Function("hess_lag", [x, term, weight, y], [ca.triu(hessian)])

    def row_duals(self, of_rows: Floats, of_bounds: Floats) -> Floats:
        """The duals of the standard form's linear rows, from this form's multipliers."""
        dual = np.zeros(len(self.form.b))
        dual[self._general] = of_rows[: len(self._general)]
        tightest = np.where(self._factor > 0, self.x_max[self._column], self.x_min[self._column])
        share = np.maximum(of_bounds[self._column] / self._factor, 0)
        dual[self._single] = share * (self._bound == tightest)
        return dual


def _casadi(matrix: Any) -> ca.DM:
    matrix = sparse.csc_array(matrix)
    matrix.sum_duplicates()
    rows, columns = matrix.shape
    pattern = ca.Sparsity(rows, columns, matrix.indptr.tolist(), matrix.indices.tolist())
    return ca.DM(pattern, matrix.data) if matrix.nnz else ca.DM(*matrix.shape)


def _second_order(radius: Any, *parts: Any) -> Any:
    return (sum(part * part for part in parts) - radius * radius) / 2


def _exponential(x: Any, y: Any, z: Any) -> Any:
    return y * ca.exp(x / y) - z


def _cones(form: StandardForm) -> tuple[list[Elements], list[Ints], Ints]:
    """The cones as inequalities, the rows of their multipliers, and rows to keep non-negative."""
    sizes = np.array(form.second_order, int)
    first = form.zeros + form.nonnegatives + np.cumsum(sizes) - sizes
    groups: list[Any] = [(_second_order, int(n), first[sizes == n], 0) for n in np.unique(sizes)]
    signs = first
    if form.exponentials:
        starts = np.arange(len(form.b) - 3 * form.exponentials, len(form.b), 3)
        groups.append((_exponential, 3, starts, 2))
        signs = np.concatenate([signs, starts + 1])
    elements = []
    for function, width, starts, _ in groups:
        rows = (starts[:, None] + np.arange(width)).ravel()
        elements.append(Elements(function, width, -form.a[rows], form.b[rows]))
    varying = signs[np.diff(form.a.indptr)[signs] > 0]
    return elements, [starts + lead for _, _, starts, lead in groups], varying


def _derivatives(element: Elements, x: ca.MX, y: ca.MX) -> tuple[ca.MX, ca.MX, ca.MX]:
    """The elements' values, their Jacobian, and the sum of their Hessians weighted by y."""
    count = y.numel()
    u, weight = ca.SX.sym("u", element.width), ca.SX.sym("weight")
    value = element.function(*ca.vertsplit(u))
    matrix = _casadi(element.matrix)
    inputs = ca.reshape(matrix @ x + element.offset, element.width, count)

    values = ca.Function("value", [u], [value]).map(count)(inputs).T
    first = ca.Function("slope", [u], [ca.jacobian(value, u)])
    pattern = ca.kron(ca.Sparsity.diag(count), first.sparsity_out(0))
    slopes = ca.sparsity_cast(first.map(count)(inputs), pattern)
    second = ca.Function("bend", [u, weight], [weight * ca.hessian(value, u)[0]])
    pattern = ca.kron(ca.Sparsity.diag(count), second.sparsity_out(0))
    bends = ca.sparsity_cast(second.map(count)(inputs, y.T), pattern)
    return values, slopes @ matrix, matrix.T @ (bends @ matrix)
