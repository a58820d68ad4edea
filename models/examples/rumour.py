"""A Maki-Thompson rumour. One budget pays for its first spreaders, and for the campaign that follows."""

import transcribe as tr

m = tr.Model("rumour")
beta, gamma = m.parameter("beta", 1.2, lower=0), m.parameter("gamma", 0.8, lower=0)
seed, price = m.parameter("seed", tr.free(0, 0.2)), m.parameter("price", 0.15, lower=0)
ignorant, spreading = m.state("ignorant", 1 - seed), m.state("spreading", seed)
u = m.control("u", lower=0, upper=0.1)

m.flow(ignorant, spreading, (beta * spreading + u) * ignorant)
m.flow(spreading, None, gamma * spreading * (1 - ignorant))  # on meeting somebody who knows already
m.maximize(terminal=1 - ignorant)
m.integral_constraint("budget", u**2, upper=m.parameter("budget", 0.005, positive=True) - price * seed)

problem = m.problem(horizon=5)
