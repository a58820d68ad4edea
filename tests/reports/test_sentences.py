"""Each sentence of a report, against numbers that are worked out apart from it."""

import re
from datetime import datetime

import casadi as ca
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import transcribe as tr
from epicampaign import profiles, sir, sis
from tests.reports.test_pages import text_of

START = datetime(2026, 3, 2)


def report(plan, **options):
    return text_of(plan.to_html(**{"start": START, "rehearsal": False} | options))


def number(pattern, text):
    return float(
        re.search(pattern.replace("#", r"([-+]?\d[\d,]*(?:\.\d+)?(?:e-\d+)?)"), text)[1].replace(",", "")
    )


def shop(*, floor=0, fee=0, limit="budget", shut=None):
    """Customers, counted from 0, grow by 3 √a + 4 √b a day: the best plan splits its money 9 to 16."""
    m = tr.Model("shop")
    a, b = m.control("a", lower=floor, upper=1000), m.control("b", lower=0, upper=1000)
    customers = m.state("customers", 0)
    m.dynamics(customers=3 * ca.sqrt(a) + 4 * ca.sqrt(b))
    m.output("reach", customers), m.output("spend", a + b + fee, cumulative=True)
    m.integral_constraint(limit, a + b + fee, upper=1000)
    if shut:
        m.path_constraint("shut", a + b - m.parameter("open", shut), upper=0)
    m.maximize(terminal=customers)
    return m.problem(10)


@pytest.mark.long
@pytest.mark.parametrize("steps", [2, 3, 7])
def test_the_share_that_is_spent_before_a_date(steps):
    plan = tr.solve(sis(budget=0.03), steps=steps)
    share, day = re.search(
        r"(about half|[\d.]+%) of it before (\d+ Mar 2026(?:, \d\d:\d\d)?)", report(plan)
    ).groups()
    date = datetime.strptime(day if ":" in day else f"{day}, 00:00", "%d %b %Y, %H:%M")
    truth = plan.outputs["spend"]((date - START).total_seconds() / 86400) / 0.03
    if share == "about half":
        assert 0.45 <= truth <= 0.55
    else:
        assert float(share[:-1]) / 100 == pytest.approx(truth, abs=0.006)


def test_a_minimum_spend_a_fee_and_people_who_are_counted_from_zero():
    text = report(tr.solve(shop(floor=64, fee=11, limit="purse"), steps=2), population=5000)
    # 89 a day are left. Channel a wants less than its minimum, so b gets 25: 3·8 + 4·5 customers a day.
    assert "to reach 440 people" in text and "Put 640 into a" in text and "Put 250 into b" in text
    assert "The other 110 of the spend belongs to no channel" in text
    assert "With the least effort the spend is 750. Spending 250 more reaches 200 more people" in text
    assert "o campaign" not in text
    assert f"2,000 {10 * 5 * 189**0.5:.0f} " in text  # The limit goes by another name, and still rises.


def test_a_steady_plan_pauses_for_a_dark_period():
    problem = sis(budget=0.02, u_max=profiles.step([0, 1, 2], [0.06, 0, 0.06]))
    plan, level = tr.solve(problem, steps=5), (0.02 / 15 / 4) ** 0.5
    i = [0.01]
    for span, u in (((0, 1), level), ((1, 2), 0), ((2, 5), level)):
        i = solve_ivp(lambda t, i, u=u: (i + u) * (1 - i) - 0.1 * i, span, i, rtol=1e-10, atol=1e-12).y[:, -1]
    fewer = number("steady rate, would reach # people fewer", report(plan, population=1e5))
    assert fewer == pytest.approx(1e5 * (plan.final["reach"] - i[0]), abs=1)


def test_a_steady_plan_that_cannot_spend_the_money_says_so():
    text = report(tr.solve(shop(shut=profiles.step([0, 5], [500, 25])), steps=2))
    assert "could use only 250 of that money" in text and "The same money" not in text


def test_a_control_that_stays_on_its_minimum_and_one_that_is_negative():
    m = tr.Model("tank")
    x, kept = m.state("x", 1), m.control("kept", lower=0.2, upper=1)
    drain, spare = m.control("drain", lower=-2, upper=0), m.control("spare", lower=0, upper=1)
    m.dynamics(x=kept + drain + spare)
    m.minimize(running=kept**2 + drain**2 + spare**2, terminal=x)
    text = report(tr.solve(m.problem(4)))
    assert "Keep kept at the least that its bounds allow." in text and "Do not use spare." in text
    assert "from about 2 Mar 2026 to 6 Mar 2026, at levels from -0.5 to -0.5." in text
    assert "J is 1 better than with the least effort" in text


def test_a_tenth_more_is_solved_for_and_a_target_out_of_reach_is_named():
    def best(b):
        def cost(u):
            return (
                5 * b * u**2
                - solve_ivp(lambda t, i: (i + u) * (1 - i) - 0.1 * i, (0, 5), [0.01], rtol=1e-10).y[0, -1]
            )

        return minimize_scalar(cost, bounds=(0, 0.06), options={"xatol": 1e-8}).fun

    text = report(tr.solve(sis(), steps=1))
    assert number(r"recruiting \(b\) #", text) == pytest.approx(best(16.5) - best(15), rel=0.02)
    assert "No plan was found with a tenth more of target." in report(
        tr.solve(sir(target=0.92, T=7), steps=2)
    )


def test_a_revised_plan_does_not_rank_where_it_starts(plan):
    ranking = report(tr.replan(plan, time=2)).partition("matter most")[2].partition("Evidence")[0]
    assert "(beta)" in ranking and "_start" not in ranking


def test_nor_the_peak_that_has_passed():
    m = tr.Model("falling")
    x, u = m.state("x", 1), m.control("u", lower=0, upper=1)
    m.dynamics(x=-m.parameter("decay", 0.1) * x - u * x)
    m.minimize(running=x + u**2, terminal=m.peak("top", x))
    text = report(tr.replan(tr.solve(m.problem(2)), time=1)).partition("Evidence")[0]
    assert "decay" in text and "so far" not in text and "when this plan starts" not in text


def test_a_minimum_for_a_while_is_kept_by_the_least_effort():
    m = tr.Model("contract")
    x = m.state("x", 0)
    u = m.control("u", lower=m.parameter("least", profiles.step([0, 2, 4], [0, 3000, 0])), upper=9000)
    m.dynamics(x=u)
    m.minimize(running=1e-3 * u**2, terminal=-2 * x)
    text = report(tr.solve(m.problem(8)))
    # Outside the contract u = 1,000 gains 1,000 a day, for six days.
    assert "J is 6000 better than with the least effort" in text and "break" not in text
    assert "J is the same as with the best steady effort" in text


@pytest.mark.long
def test_a_robust_plan_speaks_of_means_and_a_free_deadline_of_a_choice():
    robust = tr.solve_robust(sis(budget=0.02), [{"b": 10}, {"b": 20}], steps=1)
    text = report(robust)
    assert "on average over the scenarios" in text and "budget_0 does not bind" in text
    richer = tr.solve_robust(sis(budget=0.04), [{"b": 10}, {"b": 20}], steps=1)
    assert f"0.03 {richer.final['reach']:.1%}" in text
    text = report(tr.solve(sis(T=tr.free(1, 30), delay_cost=0.02), steps=2))
    assert "(chosen from 1 to 30)" in text and "keeps this plan's T" in text and "steps=2)" in text


def test_a_ratio_is_not_counted_in_people():
    m = tr.Model("ratio")
    i, u = m.state("i", 0.1), m.control("u", lower=0, upper=1)
    m.dynamics(i=-u * i)
    m.output("R", 3 * (1 - i)), m.output("ill", i)
    m.minimize(running=i + u**2)
    plan = tr.solve(m.problem(1))
    assert [name for name in plan.to_frame(population=1000) if "people" in name] == ["ill_people", "i_people"]
    assert number("No campaign R #", report(plan, population=1000)) == pytest.approx(
        plan.final["R"], abs=1e-3
    )


def test_a_part_that_fails_is_named_and_the_rest_stands(plan, monkeypatch):
    monkeypatch.setattr("transcribe.reports._plan.verify", lambda plan: 1 / 0)
    text = report(plan, population=1e8, rehearsal=None)
    assert "The check was left out." in text and "integrated afresh" not in text
    assert "The rehearsal was left out. It is too large" in text and "Schedule" in text


def test_a_batch_counts_its_plans_and_shares_only_what_is_shared():
    rows = [{"beta_high": 1.5, "b": 10}, {"beta_high": 2.5, "b": 10}, {"beta_high": 2, "b": -1}]
    text = text_of(tr.solve_batch(sis(beta=profiles.rising(low=0.25)), rows).to_html())
    shared = text.partition("Inputs that all share")[2]
    assert "The best plan for 2 of 3 scenarios" in text and "beta_low 0.25" in shared and "high" not in shared
