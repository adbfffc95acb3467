"""The report as a reader meets it."""

import re

import numpy as np
import pytest

TEXT_OUTSIDE_ITS_CHART = """() => [...document.querySelectorAll("svg text")].filter(text => {
    const own = text.getBoundingClientRect(), all = text.ownerSVGElement.getBoundingClientRect();
    return own.left < all.left - 3 || own.right > all.right + 3
        || own.top < all.top - 3 || own.bottom > all.bottom + 3;
}).map(text => text.textContent)"""
IS_TOO_WIDE = "document.documentElement.scrollWidth > document.documentElement.clientWidth"
# The titles of the charts that have a row for each name, and so one axis.
BY_NAME = (
    "Elast|Effect|What the gross|Which levels|Capital for|Actual over expected, by|Loadings|Why"
    "|Reserve for unreported"
)
HOSTILE = '</td><img src="x" onerror="alert(1)"><script>alert(1)</script> $\\bad{$ & 病'


def article(page, name):
    return page.locator(
        f"#{page.locator('nav').get_by_text(name, exact=True).first.get_attribute('href')[1:]}"
    )


def study(page, name):
    link = page.locator("nav table").get_by_role("link", name=name, exact=True)
    return page.locator(link.get_attribute("href"))


def report(folder, show):
    assert folder.cli("report").exit_code == 0
    return show(folder.root / "report.html")


def test_each_study_has_the_pictures_that_its_readers_expect(page):
    expected = {
        "rickayzen-1997": "Net premium against lapse",
        "rickayzen-1997-sensitivity": "Shocks to healthy → short_sick",
        "cmir12-sensitivity": "Elasticities of the net premium",
        "cmir12-rates": "Net premium by age at entry",
        "falk": "Select against population mortality",
        "haberman": "Assets across the scenarios",
        "simulated-incidence": "Deviance residuals by age",
        "simulated-pooling": "spread as the portfolio grows",
        "simulated-reviews": "The cost of a guarantee, in capital",
        "synthetic-portfolio": "Projected cash flows",
        "synthetic-movement": "Why the reserve moved",
    }
    for name, title in [*expected.items(), ("haberman", "Ruin against premium")]:
        assert study(page, name).get_by_role("img", name=title).first.bounding_box()["height"] > 200
    basis = article(page, "cmir12-13w")
    diagram = basis.get_by_role("img", name="States and transitions")
    assert diagram.locator("text").all_text_contents() == ["healthy", "sick", "dead"]
    assert basis.get_by_role("img", name="sick → healthy by duration").count() == 1
    assert page.locator("#studies article:not(:has(svg))").count() == 0
    assert page.locator("#studies article:not(:has(table))").count() == 0


def test_it_is_in_order_and_fits_the_screen(page):
    assert page.locator("h2").all_text_contents() == [
        "What changed",
        "The close, for review",
        "Contents",
        "Bases",
        "How each table was read",
        "Studies",
        "Printed against calculated figures",
        "Provenance",
    ]
    assert page.evaluate(TEXT_OUTSIDE_ITS_CHART) == []
    for width in (1100, 420):
        page.set_viewport_size({"width": width, "height": 800})
        assert not page.evaluate(IS_TOO_WIDE)


def test_axes_have_units_and_numbers_few_digits(page):
    texts = page.evaluate(
        """() => [...document.querySelectorAll("[role=img]")].map(chart =>
            [chart.ariaLabel, [...chart.querySelectorAll("text")].map(text => text.textContent)])"""
    )
    for title, labels in texts:
        has_bars = re.match(BY_NAME, title)
        axes = 0 if title.startswith("States") else 1 if has_bars else 2
        assert sum(bool(re.fullmatch(r".+ \(.+\)", each)) for each in labels) == axes, title
    cells = page.evaluate(
        """() => [...document.querySelectorAll("#studies td.n")].map(cell =>
            (cell.querySelector("summary") || cell).textContent)"""
    )
    assert len(cells) > 1000
    assert max(len(re.sub(r"\D", "", each).strip("0")) for each in cells) <= 7


def test_a_curve_is_drawn_where_its_axes_say(page):
    """Read off the screen, Rickayzen's (1997) premiums are 24.67 at no lapses and 28.86 at 0.4."""
    chart = study(page, "rickayzen-1997").get_by_role("img", name="Net premium against lapse")
    grid, ticks, curve = chart.evaluate(
        """chart => {
            const points = path => path.getAttribute("d").match(/[\\d.]+/g).map(Number);
            const styled = colour => [...chart.querySelectorAll(`g > path[style*="${colour}"]`)];
            return [
                styled("#e6e6e6").map(points),
                [...chart.querySelectorAll("text")].map(text => text.textContent),
                points(styled("#0072b2")[0]),
            ];
        }"""
    )
    values = [float(each) for each in ticks if re.fullmatch(r"[\d.]+", each)]
    across = [(line[0], v) for line, v in zip(grid, values, strict=True) if line[0] == line[2]]
    up = [(line[1], v) for line, v in zip(grid, values, strict=True) if line[1] == line[3]]
    lapse = np.polyval(np.polyfit(*zip(*across, strict=True), 1), curve[::2])
    premium = np.polyval(np.polyfit(*zip(*up, strict=True), 1), curve[1::2])
    assert np.interp([0, 0.4], lapse, premium) == pytest.approx([24.67, 28.86], abs=0.006)


def test_a_premium_opens_to_show_its_lineage(page, example):
    premium = study(page, "rickayzen-1997").locator("details", has_text="28.86").first
    panel = premium.locator("aside")
    assert not panel.is_visible()
    premium.locator("summary").click()
    text = panel.inner_text()
    figure_id = re.search(r"sojourn explain (\S+)", text)[1]
    assert example.sql(f"SELECT variant FROM premiums WHERE figure_id = '{figure_id}'") == [
        ("lapse=0.4",)
    ]
    cited = f"SELECT location, sha256 FROM lineage WHERE figure_id = '{figure_id}'"
    for location, sha256 in example.sql(cited):
        assert location.removesuffix(" (default)") in text
        assert sha256[:16] in text
    assert "superhealthy->healthy, age 35-39 = 0.0045" in text
    page.mouse.click(20, 400)
    assert not panel.is_visible()


def test_a_large_study_is_summarised(page, example):
    assert "108 of 492 rows" in study(page, "cmir12-rates").inner_text()
    sizes = page.locator("[id^=study-]").evaluate_all("all => all.map(s => s.outerHTML.length)")
    assert max(sizes) < 1.2e6
    assert (example.root / "report.html").stat().st_size < 120e3 * len(sizes)


def test_it_prints_with_the_printed_figures_and_without_the_panels(page):
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 688, "height": 1000})  # A4, less its margins
    row = page.locator("#printed tr", has_text="24.67").first
    assert row.evaluate("row => row.checkVisibility()")
    printed, calculated, status = row.locator("td").all_text_contents()[1:4]
    assert (printed, status) == ("24.67", "reproduced")
    assert float(calculated) == pytest.approx(24.67, abs=0.0051)
    assert page.locator("aside:visible").count() == 0
    assert not page.evaluate(IS_TOO_WIDE)
    assert 20 < len(re.findall(rb"/Type /Page\b", page.pdf(format="A4"))) < 80


def test_users_text_stays_text(folder, show):
    folder.basis(
        {f"healthy->{HOSTILE}": 0.1, f"{HOSTILE}->healthy": "1 + duration"}, source=HOSTILE
    )
    folder.product(benefit_states=[HOSTILE]).study(description=HOSTILE).probabilities("<b>&")
    folder.study("e", kind="sensitivity").publish()
    folder.edit("bases/b.toml", "0.1", "0.2").publish(HOSTILE)
    assert folder.cli("approve", "2", "--by", HOSTILE, "-m", HOSTILE).exit_code == 0
    page = report(folder, show)
    assert page.locator("img, script, b:text('&')").count() == 0
    assert page.locator("blockquote").inner_text() == HOSTILE
    assert page.locator("header").inner_text().count(HOSTILE) == 2
    assert HOSTILE in page.locator(".legend").first.inner_text()
    assert "<b>&" in page.locator("nav").inner_text()
    assert "$\\bad{$" in "".join(page.locator("svg").first.locator("text").all_text_contents())
