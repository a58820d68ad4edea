"""The SIS campaign."""

import transcribe as tr


def sis(
    *,
    beta: tr.Varying = 1.0,
    gamma: tr.Varying = 0.1,
    T: float = 5.0,
    b: float = 15.0,
    u_max: float = 0.06,
    i0: float = 0.01,
    **numbers: float,
) -> tr.Problem:
    """Minimise ∫ b u² dt - i(T), where u recruits susceptibles directly.

    beta and gamma are the rates of spreading and of losing interest, and i0 is the share that spreads
    the message at the start. Further keywords set a profile's numbers, such as `beta_high`.
    """
    return _SIS.replace(beta=beta, gamma=gamma, T=T, b=b, u_max=u_max, i0=i0, **numbers)


def _model() -> tr.Problem:
    m = tr.Model("sis")
    beta, gamma = m.parameter("beta", 1.0, lower=0), m.parameter("gamma", 0.1, lower=0)
    T, b = m.parameter("T", 5.0, positive=True), m.parameter("b", 15.0, positive=True)
    u = m.control("u", lower=0, upper=m.parameter("u_max", 0.06, lower=0))
    i = m.state("i", initial=m.parameter("i0", 0.01, lower=0, upper=1))
    s = 1 - i

    m.dynamics(i=beta * s * i - gamma * i + u * s)
    m.minimize(running=b * u**2, terminal=-i)

    m.output("reach", i)
    m.output("spend", b * u**2, cumulative=True)
    m.output("s", s, plot=True)
    m.unique_when(True, proof="the SIS problem is concave in -ln(1 - i), for every horizon")
    return m.problem(horizon=T)


_SIS = _model()
