"""Smooth problems, to a local optimum, by Ipopt."""

import time
from typing import Any

import casadi as ca
import numpy as np

from hierarchy.solvers.smooth import SmoothForm
from hierarchy.solvers.standard_form import Point, PortTerm, SolveFailed

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # or an ipopt.opt in the user's folder would change the results
    "tol": 1e-8,
    "bound_relax_factor": 0.0,  # or slightly negative shedding earns the value of lost load
    "constr_viol_tol": 1e-7,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_dual_inf_tol": 1e-3,
    "acceptable_compl_inf_tol": 1e-4,
    "acceptable_iter": 5,
    "max_iter": 500,
    "mumps_pivot_order": 0,  # AMD suits these near-trees
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_ROUTES: dict[str, dict[str, Any]] = {
    "warm": {
        "warm_start_init_point": "yes",
        "mu_init": 1e-5,
        "mu_strategy": "adaptive",
        "max_iter": 60,
        **{f"warm_start_{push}": 1e-5 for push in _PUSHES},
    },
    "cold": {"mu_strategy": "adaptive", "max_iter": 200},
    "careful": {"mumps_permuting_scaling": 7, "mumps_scaling": 77, "mumps_pivtol": 1e-4},
}


class LocalSolver:
    """Starts from its last solution, and on failure from the flat start, in two ways."""

    def __init__(self, smooth: SmoothForm) -> None:
        self._smooth = smooth
        self._solvers: dict[str, ca.Function] = {}
        self._last: dict[str, Any] | None = None

    def _solver(self, route: str) -> ca.Function:
        if route not in self._solvers:
            smooth = self._smooth
            options: dict[str, Any] = {
                "ipopt": _OPTIONS | _ROUTES[route],
                "grad_f": smooth.gradient,
                "jac_g": smooth.jacobian,
                "hess_lag": smooth.hessian,
                "inputs_check": False,  # it prints; Ipopt's status tells the same
                "no_nlp_grad": True,
                "calc_lam_p": False,
                "print_time": False,
                "show_eval_warnings": False,
            }
            self._solvers[route] = ca.nlpsol(route, "ipopt", smooth.problem, options)
        return self._solvers[route]

    def solve(self, term: PortTerm) -> Point:
        smooth, form = self._smooth, self._smooth.form
        if (smooth.x_min > smooth.x_max).any():
            raise SolveFailed("a lower bound exceeds its upper bound", infeasible=True)
        flat = form.start.copy()
        flat[form.port] = term.target
        data: dict[str, Any] = {"lbx": smooth.x_min, "ubx": smooth.x_max}
        data |= {"lbg": smooth.g_min, "ubg": 0}
        data["p"] = np.concatenate([term.price, term.target, term.penalty])
        seconds, statuses = 0.0, []
        for route in list(_ROUTES)[0 if self._last else 1 :]:
            solver = self._solver(route)
            start: dict[str, Any] = self._last if self._last and route == "warm" else {"x0": flat}
            began = time.perf_counter()
            found = solver(**data, **start)
            seconds += time.perf_counter() - began
            statuses.append(solver.stats()["return_status"])
            if statuses[-1] == "NonIpopt_Exception_Thrown":  # how CasADi passes on Ctrl-C
                raise KeyboardInterrupt
            if statuses[-1] in ("Solve_Succeeded", "Solved_To_Acceptable_Level"):
                self._last = {f"{key}0": found[key] for key in ("x", "lam_g", "lam_x")}
                x, rows, bounds = (found[key].full().ravel() for key in ("x", "lam_g", "lam_x"))
                return Point(x, smooth.row_duals(rows, bounds), seconds)
        raise SolveFailed(f"Ipopt: {statuses[-1]}", "Infeasible_Problem_Detected" in statuses)
