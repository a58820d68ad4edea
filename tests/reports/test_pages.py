"""What a report says, and that a browser shows it with nothing from outside."""

import base64
import html
import re
import shutil

import numpy as np
import pytest

import transcribe as tr
from epicampaign import rehearse, sir

NAME = '<script>alert("x")</script><img src="http://localhost:9/x">'
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.partition("</style>")[2])).split())


@pytest.fixture(scope="module")
def weekly():
    return tr.solve(sir(T=6, beta=0.6, b=1.4e7, c=7e4, budget=20000), steps=6)


@pytest.fixture(scope="module")
def page(weekly):
    return weekly.to_html(population=20000, start="2025-06-02", unit="week")


@pytest.fixture(scope="module")
def capped():
    m = tr.Model(NAME)
    x, u = m.state("x", 0), m.control("u", lower=0, upper=2)
    m.dynamics(x=1 - u)
    m.minimize(running=u**2 * (1 + m.time))
    m.path_constraint(NAME, x, upper=m.parameter("cap", 0.5))
    m.describe(u=NAME)
    return tr.solve(m.problem(2))


def test_it_opens_with_the_decision_and_its_worth(weekly, page):
    def people(plan):
        return 20000 * plan.final["reach"]

    text, problem = text_of(page), weekly.problem
    steady, richer = tr.solve(problem, steps=1), tr.solve(problem.replace(budget=30000), steps=6)
    assert (
        f"Spend 20,000 from 2 Jun 2025 to 14 Jul 2025, to reach {people(weekly):,.0f} of 20,000 people."
        in text[:140]
    )
    assert f"{people(weekly) - people(tr.simulate(problem)):,.0f} more people than no campaign" in text
    assert f"would reach {people(weekly) - people(steady):,.0f} people fewer" in text
    assert f"30,000 {people(richer):,.0f} {people(richer) - people(weekly):,.0f}" in text
    recruiting = sum(1.4e7 * weekly.controls["u1"](np.arange(6) + 0.5) ** 2)
    assert f"Put {recruiting:,.0f} into direct recruiting (u1)" in text
    change = people(tr.solve(problem.replace(beta=0.66), steps=6)) - people(weekly)
    assert f"spreading (beta) {change:+,.0f}" in text
    assert "rehearsals among 20,000 people" in text and "outside the spread" not in text and "PASSED" in text


def test_it_holds_the_plan_that_it_shows(weekly, page, tmp_path):
    (tmp_path / "plan.json").write_bytes(
        base64.b64decode(html.unescape(re.search(r"application/json;base64,([^\"]*)", page)[1]))
    )
    again = tr.load(tmp_path / "plan.json")
    assert again.cost == weekly.cost and str(again.to_frame([1])["date"][0].date()) == "2025-06-09"


def test_it_says_when_the_promise_lies_outside_the_rehearsals(plan):
    import networkx as nx

    assert "outside the spread" in plan.to_html(rehearsal=rehearse(plan, edges=nx.cycle_graph(300), runs=20))


def test_any_model_and_its_words_stay_text(capped):
    page = capped.to_html()
    assert "<script" not in page and f"Doing nothing would break the constraint {NAME}." in text_of(page)


@pytest.mark.long
def test_a_fit_and_its_warnings(plan):
    t = np.linspace(0.1, 1, 12)
    with pytest.warns(tr.FitWarning):
        fitted = tr.fit(sir(), (t, 0.01 * np.exp(0.8 * t)), observe="i", population=1, free=["beta", "gamma"])
    text = text_of(plan.to_html(fit=fitted))
    assert "a fit that has warnings" in text and "cannot separate" in text and "and not the estimate" in text
    assert "cannot separate" in fitted._repr_html_()


def test_a_batch():
    page = tr.solve_batch(sir(), [{"place": NAME, "beta": beta} for beta in (0.5, 1, -1)]).to_html()
    assert (
        "<script" not in page
        and "2 are solved. 1 is invalid." in text_of(page)
        and "the 2nd scenario (result[1] in Python), with beta = 1." in page
        and "3rd result[2] invalid" in text_of(page)
    )


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
@pytest.mark.long
def test_a_browser_shows_it_on_a_phone_with_no_errors_and_no_requests(page, capped, tmp_path):
    from playwright.sync_api import sync_playwright

    (tmp_path / "weekly.html").write_text(page, "utf-8")
    capped.to_html(tmp_path / "capped.html")
    with sync_playwright() as driver:
        tab, seen = (
            driver.chromium.launch(executable_path=BROWSER).new_page(viewport={"width": 360, "height": 700}),
            [],
        )
        for event in ("console", "pageerror", "dialog", "request"):
            tab.on(event, lambda found: seen.append(getattr(found, "url", found)))
        for path in (tmp_path / "weekly.html", tmp_path / "capped.html"):
            tab.goto(path.as_uri())
            assert [each for each in seen if not str(each).startswith("data:")] == [path.as_uri()]
            assert tab.evaluate(
                "document.images.length > 0 && [...document.images].every(i => i.naturalWidth > 0)"
            )
            assert tab.evaluate("document.documentElement.scrollWidth") <= 360
            seen.clear()
        assert tab.inner_text("h1") == f"Plan: {NAME}"
