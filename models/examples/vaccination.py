"""Vaccinate against an outbreak. Run it with: transcribe solve vaccination.py"""

import transcribe as tr

m = tr.Model("vaccination")
beta, gamma = m.parameter("beta", 0.5, lower=0), m.parameter("gamma", 0.2, lower=0)
price = m.parameter("price", 40.0, positive=True)
S, I = m.state("S", initial=0.99), m.state("I", initial=0.01)
v = m.control("v", lower=0, upper=0.05)

m.dynamics(S=-beta * S * I - v * S, I=beta * S * I - gamma * I)
m.minimize(running=I + price * v**2)
m.output("vaccinated", v * S, cumulative=True)

problem = m.problem(horizon=60)
