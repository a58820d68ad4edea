"""Whom to vaccinate first when doses are scarce: the young, who spread most, or the old, who suffer most."""

import casadi as ca
import numpy as np

import transcribe as tr

ages = ["young", "middle", "old"]
shares = np.array([0.3, 0.5, 0.2])
contacts = np.array([[9, 5, 1], [3, 7, 1.5], [1.5, 3.75, 3]])  # a day, of one person with each group

m = tr.Model("vaccination by age")
beta, gamma = m.parameter("beta", 0.03, lower=0), m.parameter("gamma", 0.2, lower=0)
harm = m.parameter("harm", [0.1, 0.5, 5], lower=0, groups=ages)  # of one infection
price = m.parameter("price", 10.0, positive=True)  # of effort
S, I = m.state("S", 0.999 * shares, groups=ages), m.state("I", 0.001 * shares, groups=ages)
v = m.control("v", lower=0, upper=0.05, groups=ages)

infections = beta * S * (ca.DM(contacts) @ (I / shares))
m.flow(S, I, infections, name="infections")
m.flow(I, None, gamma * I)
m.flow(S, None, v * S, name="doses")
m.minimize(running=ca.dot(harm, infections) + price * ca.dot(shares, v**2))
m.path_constraint("supply", ca.dot(v, S), upper=m.parameter("supply", 0.005, positive=True))

problem = m.problem(horizon=120)
