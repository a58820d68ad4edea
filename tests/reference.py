"""Reference values of J, from Pontryagin shooting with DOP853 and from fine direct meshes."""

import epicampaign
import transcribe as tr
from epicampaign import profiles


def campaign(model, **parameters):
    if isinstance(parameters.get("beta"), str):
        parameters["beta"] = getattr(profiles, parameters["beta"])()
    return getattr(epicampaign, model)(**parameters)


def two_optima(T):
    """A family with a quiet plan, a plan that ignites the epidemic, and a saddle between them."""
    return epicampaign.sir(beta=0.03, b=1500, c=0.2, i0=0.001, u2_max=2, T=T)


def far_basin():
    """Word of mouth can ignite this one, to J = -0.181, but compiled starts all reach the quiet plan."""
    numbers = {"T": 1.947375, "beta": 0.046626, "gamma": 4.804565, "b": 9503.05, "c": 0.004844}
    return epicampaign.sir(i0=0.009157, u1_max=0.072654, u2_max=14.482395, **numbers)


def lockdown(**numbers):
    """The fewest infections by day 60. Holding the outbreak down and letting it burn can both be optima."""
    m = tr.Model("lockdown")
    usual = {"beta": 0.5, "gamma": 0.2, "c": 1.0, "i0": 0.01, "top": 0.9}
    beta, gamma, c, i0, top = (m.parameter(name, value) for name, value in (usual | numbers).items())
    s, i, u = m.state("s", initial=1 - i0), m.state("i", initial=i0), m.control("u", lower=0, upper=top)
    m.flow(s, i, beta * (1 - u) * s * i)
    m.flow(i, None, gamma * i)
    m.minimize(running=c * u**2, terminal=1 - s)
    return m.problem(60)


# Model, beta, J, reach. Good to 1e-10.
PAPER = [
    ("sis", 1.0, -0.71754938258, 0.76703934325),
    ("sis", 2.0, -0.94441785991, 0.94506052472),
    ("sis", 0.03, -0.05884696856, 0.10472871491),
    ("sis", "rising", -0.72609369198, 0.79103336242),
    ("sis", "falling", -0.43387703737, 0.48873751893),
    ("sis", "cosine", -0.70284734363, 0.7542583223),
    ("sir", 1.0, -0.79556058254, 0.85568057112),
    ("sir", 2.0, -0.99064054143, 0.99170422862),
    ("sir", 0.03, -0.09632635388, 0.17925997714),
    ("sir", "rising", -0.76822398257, 0.84093062132),
    ("sir", "falling", -0.631692074, 0.72142722636),
    ("sir", "cosine", -0.75701138797, 0.82096652415),
]
# Model, parameters, J. Good to 5e-9.
EDGES = [
    ("sis", {"i0": 0}, -0.69242896882),
    ("sir", {"i0": 0}, -0.77070982858),
    ("sis", {"gamma": 0}, -0.83996587817),
    ("sir", {"beta": 0}, -0.08593901811),
    ("sis", {"T": 0.001}, -0.01002525261),
    ("sis", {"i0": 1e-07, "b": 100000.0, "T": 12}, -0.8331382601),
    ("sis", {"beta": 1 / 168, "gamma": 0.1 / 168, "T": 840, "b": 2520, "u_max": 0.06 / 168}, -0.71754938258),
    ("sis", {"u_max": 0}, -0.4525567893),
    ("sis", {"i0": 1}, -0.90108934),
    ("sir", {"u2_max": 0}, -0.781142963),
    ("sis", {"T": 100}, -0.900092352),
    ("sir", {"T": 60}, -0.999953079),
    ("sis", {"beta": 50}, -0.998000001),
    ("sir", {"b": 0.001, "c": 0.001}, -0.961416432),
]
# For two_optima(T), the J of every extremal, best first. Of three, the last is the saddle.
EXTREMALS = {
    2: [-0.0014119611],
    8: [-0.0028442918],
    10: [-0.0033843669, 0.118698102, 0.1274118178],
    12: [-0.0039543222, 0.0264224295, 0.0795944508],
    13: [-0.0122603022, -0.0042502678, 0.0641444458],
    15: [-0.0771055418, -0.0048636955, 0.0422494775],
}
# Model, beta, and J with no campaign, the constant strategy and the follow strategy.
STRATEGIES = [
    ("sis", 1.0, -0.4525567893, -0.68529004808, -0.61248326115),
    ("sis", 2.0, -0.94336243398, -0.8810440554, -0.8443005442),
    ("sis", 0.03, -0.00703797348, -0.05579838104, 0.04375475965),
    ("sis", "rising", -0.25513515547, -0.71275368813, -0.60851454504),
    ("sis", "falling", -0.22945678364, -0.38483167986, -0.36025453101),
    ("sis", "cosine", -0.45840622034, -0.67153860056, -0.59977357619),
    ("sir", 1.0, -0.49163582789, -0.70572854754, -0.68943271779),
    ("sir", 2.0, -0.98878080649, -0.81745145884, -0.8882395438),
    ("sir", 0.03, -0.01125125125, -0.0337953875, -0.0148322969),
    ("sir", "rising", -0.26802990333, -0.69376284353, -0.64549827467),
    ("sir", "falling", -0.30850784322, -0.54339220601, -0.55257481477),
    ("sir", "cosine", -0.48280337481, -0.67561547968, -0.64914705964),
]
# For SIR by beta, the J of the plan that the misprinted conditions give.
AS_PRINTED = {
    1.0: -0.7850740395,
    2.0: -0.9906112409,
    0.03: -0.0894978607,
    "rising": -0.7578071649,
    "falling": -0.604200757,
    "cosine": -0.7390928992,
}
