"""Vaccination when those who were ill five days ago infect today, as in Cooke's model."""

import casadi as ca

import transcribe as tr

m = tr.Model("incubation")
beta, days = m.parameter("beta", 0.4, lower=0), m.parameter("incubation", 5, lower=0)
S, I = m.state("S", initial=990_000), m.state("I", initial=2000)
v = m.control("v", lower=0, upper=0.015)

earlier = m.delayed(I, days, history=2000 * ca.exp(0.08 * m.time))  # The outbreak grew before day 0.
m.flow(S, I, beta * S * earlier / 1e6, name="cases")
m.flow(I, None, 0.2 * I)
m.flow(S, None, v * S)
m.minimize(running=100 * I + 30 * v * S + 1e10 * v**2)

problem = m.problem(horizon=100)
