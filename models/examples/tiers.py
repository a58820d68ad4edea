"""Tiers of distancing that each last three weeks or more, under a limit on hospital beds."""

import transcribe as tr

m = tr.Model("tiers")
beta = m.parameter("beta", 0.25, lower=0)
S, I, H = m.state("S", initial=995_000), m.state("I", initial=5000), m.state("H", initial=0)
tier = m.control("tier", values=[0, 0.3, 0.6], min_duration=m.parameter("stay", 21, lower=0))

cases = (1 - tier) * beta * S * I / 1e6
m.dynamics(S=-cases, I=cases - 0.1 * I, H=0.002 * I - 0.1 * H)
m.path_constraint("beds", H, upper=m.parameter("capacity", 1500))
m.minimize(running=2e7 * tier**2 + 200 * cases)

problem = m.problem(horizon=120)
