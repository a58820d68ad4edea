"""When to spend a limited lockdown so that the fewest are infected. The answer is all at once."""

import transcribe as tr

m = tr.Model("lockdown")
beta, gamma = m.parameter("beta", 0.5, lower=0), m.parameter("gamma", 0.25, lower=0)
S, I = m.state("S", initial=0.99), m.state("I", initial=0.01)
u = m.control("u", lower=0, upper=0.5)  # the share of contacts that are cut

m.dynamics(S=-beta * (1 - u) * S * I, I=beta * (1 - u) * S * I - gamma * I)
m.minimize(terminal=0.99 - S)
m.integral_constraint("days", u, upper=m.parameter("days", 10, positive=True))

problem = m.problem(horizon=100)
