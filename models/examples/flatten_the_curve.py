"""The least distancing that keeps infections within the hospitals' capacity."""

import transcribe as tr

m = tr.Model("flatten the curve")
beta, gamma = m.parameter("beta", 0.6, lower=0), m.parameter("gamma", 0.2, lower=0)
S, I = m.state("S", initial=0.9999), m.state("I", initial=0.0001)
u = m.control("u", lower=0, upper=1)  # the share of contacts that are cut

m.dynamics(S=-beta * (1 - u) * S * I, I=beta * (1 - u) * S * I - gamma * I)
m.minimize(running=u)
m.path_constraint("capacity", I, upper=m.parameter("capacity", 0.075, positive=True))

problem = m.problem(horizon=100)
