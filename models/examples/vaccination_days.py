"""How three vaccination days should share 350,000 doses, whose protection wears off."""

import transcribe as tr

m = tr.Model("vaccination days")
beta = m.parameter("beta", 0.25, lower=0)
S, I, V = m.state("S", initial=999_800), m.state("I", initial=200), m.state("V", initial=0)
m.flow(S, I, beta * S * I / 1e6, name="cases")
m.flow(I, None, 0.15 * I)
m.flow(V, S, V / 200)

doses = [m.parameter(f"doses_{k}", tr.free(0, 300_000)) for k in (1, 2, 3)]
for day, given in zip((14, 42, 70), doses, strict=True):
    protected = 0.9 * given * S / 1e6  # The doses go to anyone.
    m.jump(
        f"day {day}", time=day, to={"S": S - protected, "V": V + protected}, cost=15 * given + 1e-3 * given**2
    )
m.terminal_constraint("supply", sum(doses), upper=350_000)
m.minimize(running=100 * I)

problem = m.problem(horizon=180)
