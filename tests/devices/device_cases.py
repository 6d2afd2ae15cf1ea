"""Users' models of many kinds, each a function from the number of steps to a `Model`."""

import cvxpy as cp
import numpy as np

import gridnest as gn

MODELS = {}


def listed(function):
    MODELS[function.__name__] = function
    return function


def boxed(p, low=0.0, high=0.3):
    return {"least": p >= low, "most": p <= high}


def wish(steps):
    return np.linspace(0.05, 0.25, steps)


@listed
def nonneg(steps):
    p = cp.Variable(steps, nonneg=True)
    return gn.Model(p, constraints=[p <= 0.2, cp.sum(p) == 0.3])


@listed
def nonpos(steps):
    p = cp.Variable(steps, nonpos=True)
    return gn.Model(p, cost=10 * cp.square(cp.minimum(p, 2 * p)) / 2, constraints=p >= -0.3)


@listed
def bounds(steps):
    p = cp.Variable(steps, bounds=[-0.1, np.r_[np.inf, wish(steps)[1:]]])
    return gn.Model(p, constraints={"energy": cp.sum(p) == 0.2})


@listed
def norm_1(steps):
    p = cp.Variable(steps)
    return gn.Model(p, cost=3.8 * cp.norm1(p - wish(steps)), constraints=boxed(p))


@listed
def norm_2(steps):
    p = cp.Variable(steps)
    return gn.Model(p, cost=6 * cp.norm(p - wish(steps)), constraints=boxed(p))


@listed
def peak(steps):
    p = cp.Variable(steps)
    return gn.Model(p, cost=0.5 * cp.max(p), constraints=boxed(p) | {"all": cp.sum(p) >= 0.4})


@listed
def variation(steps):
    p = cp.Variable(steps)
    limits = boxed(p) | {"ramp": cp.abs(cp.diff(p)) <= 0.1, "all": cp.sum(p) == 0.4}
    return gn.Model(p, cost=0.1 * cp.tv(p), constraints=limits)


@listed
def log(steps):
    p = cp.Variable(steps)
    return gn.Model(p, cost=-0.5 * cp.sum(cp.log(p)))


@listed
def log1p(steps):
    p = cp.Variable(steps)
    return gn.Model(p, cost=-0.4 * cp.log1p(10 * p), constraints=boxed(p))


@listed
def entropy(steps):
    p = cp.Variable(steps)
    return gn.Model(p, cost=-cp.sum(cp.entr(p)), constraints={"all": cp.sum(p) == 0.4})


@listed
def exponential(steps):
    p = cp.Variable(steps)
    return gn.Model(p, cost=cp.sum(cp.exp(-10 * p)))


@listed
def log_sum_exp(steps):
    p = cp.Variable(steps)
    return gn.Model(p, cost=0.1 * cp.log_sum_exp(20 * p), constraints=[cp.sum(p) == 0.4, p >= 0])


@listed
def power(steps):
    g = cp.Variable(steps)
    return gn.Model(-g, cost=3.9 * cp.sum(g) + 5 * cp.sum(cp.power(g, 1.5)))


@listed
def root(steps):
    p = cp.Variable(steps)
    return gn.Model(p, cost=-3 * cp.sum(cp.sqrt(p)))


@listed
def inverse(steps):
    p = cp.Variable(steps)
    return gn.Model(p, cost=0.1 * cp.sum(cp.inv_pos(p)))


@listed
def geometric_mean(steps):
    p = cp.Variable(steps)
    return gn.Model(p, constraints={"product": cp.geo_mean(p) >= 0.1})


@listed
def quad_form(steps):
    p, weights = cp.Variable(steps), 20 * np.eye(steps) + 5
    return gn.Model(p, cost=cp.quad_form(p - wish(steps), weights))


@listed
def huber(steps):
    p = cp.Variable(steps)
    return gn.Model(p, cost=40 * cp.sum(cp.huber(p - wish(steps), 0.05)), constraints=boxed(p))


@listed
def constant(steps):
    return gn.Model(wish(steps), q=0.02, cost=1.5, constraints={"sense": steps > 0})


@listed
def inverter(steps):
    p, q = cp.Variable(steps), cp.Variable(steps)
    limits = {"sun": [p >= -wish(steps), p <= 0], "rating": cp.square(p) + cp.square(q) <= 0.05}
    return gn.Model(p, q=q, constraints=limits)


@listed
def cone(steps):
    p, q = cp.Variable(steps), cp.Variable(steps)
    limits = {"rating": cp.SOC(np.full(steps, 0.2), cp.vstack([p, q])), "all": cp.sum(p) == 0.3}
    return gn.Model(p, q=q, constraints=limits)


@listed
def power_factor(steps):
    p = cp.Variable(steps)
    return gn.Model(p, q=0.5 * p, constraints=boxed(p) | {"all": cp.sum(p) == 0.4})


@listed
def parameter(steps):
    p, most = cp.Variable(steps), cp.Parameter(nonneg=True, value=0.2)
    return gn.Model(p, cost=most * most * cp.sum_squares(p), constraints=[p <= most, p >= most / 2])


@listed
def in_kilowatts(steps):
    kw, kwh = cp.Variable((2, steps), nonneg=True), cp.Variable(steps + 1)
    limits = [kw <= 5, kwh[0] == 5, kwh[1:] == kwh[:-1] + 0.98 * kw[0] - kw[1] / 0.98]
    limits += [kwh >= 0, kwh <= 10, kwh[-1] >= 5]
    return gn.Model((kw[0] - kw[1]) / 1000, constraints=limits, outputs={"stored_kwh": kwh[1:]})


@listed
def loose_bounds(steps):
    p = cp.Variable(steps)
    limits = [p >= 0, p <= 1e9, p <= np.inf, cp.sum(p) == 0.3]
    return gn.Model(p, constraints=limits)


@listed
def no_interior(steps):
    p = cp.Variable(steps)
    return gn.Model(p, constraints=[p >= 0, p <= 0.1, cp.sum(p) == 0.1 * steps, cp.sum(p) >= 0.1])


@listed
def repeated_equation(steps):
    p, unused = cp.Variable(steps), cp.Variable(2)
    limits = [p >= 0, cp.sum(p) == 0.2, 2 * cp.sum(p) == 0.4, unused[0] >= unused[1]]
    return gn.Model(p, constraints=limits)


class Listed(gn.Device):
    which: str

    def model(self, horizon):
        return MODELS[self.which](horizon.steps)


class Pump(gn.Device):
    power_mw: float
    energy_mwh: float

    def model(self, horizon):
        p = cp.Variable(horizon.steps)
        energy = horizon.step_hours * cp.sum(p) == self.energy_mwh
        limits = {"power": p <= self.power_mw, "direction": p >= 0, "energy": energy}
        return gn.Model(p=p, constraints=limits)
